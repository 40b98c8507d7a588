import { expect, test } from "vitest";
import { byUtf8, freshBucket, modelPages } from "../../../support/stores.js";
import { takenKeys } from "./helpers.js";

const STEM = "k".repeat(1000);

/** Keys that a careless store would confuse with each other. */
const FAMILIES = {
  "a file and a folder of one name": ["a", "a/", "a/b", "a//b", "a/b/", "/a", "/", "//"],
  "dot segments": [".", "..", "./a", "../a", "a/../b", "a/.", "a", "b", "../../etc/passwd"],
  "URL escapes": ["%", "%25", "%2F", "%2f", "/", "a+b", "a b", "a%20b", "a?b", "a#b", "a&b=c", "%00"],
  "spaces and case": [" ", " a", "a ", "a", "A", "a.", "a\t"],
  backslashes: ["a\\b", "a/b", "\\", "..\\a"],
  "control characters": ["\0", "a", "a\0", "a\0b", "a\0c", "a\n", "a\r\n", "\u0001", "\u007f", "\u007f0"],
  "pattern characters": ["*", "_", "a_", "ab", "[a]", "'", '"', "<a>", "__proto__", "constructor"],
  "astral and last characters": ["😀", "😁", "\uffff", "\ufffd", "\ufeffa", "a", "\u{10ffff}", "\u{10ffff}\u{10ffff}a"],
  "NFC and NFD twins": ["\u00e9", "e\u0301", "e", "f", "\u00c5", "\u212b", "A\u030a", "\ud55c", "\u1112\u1161\u11ab"],
  "marks in either order": ["q\u0323\u0307", "q\u0307\u0323", "q\u0323", "q"],
  "1,024 bytes": ["k".repeat(1024), "é".repeat(512), "e\u0301".repeat(341), "😀".repeat(256), "a/".repeat(512)],
  "a shared stem of 1,000 bytes": [STEM, ...["a", "b", "c", "d/", "é"].map((end) => STEM + end.repeat(12)), `${STEM}z`],
  "a difference in the last of 1,024 bytes": ["a", "b", "c", "/"].map((last) => "k".repeat(1023) + last),
};

export function keyCases() {
  test.for(Object.keys(FAMILIES))("keeps apart %s", async (family, { bucket, limits }) => {
    const keys = await takenKeys({ bucket, limits }, FAMILIES[family].toSorted(byUtf8));
    await bucket.fill(keys.toReversed());
    expect(await bucket.keys()).toEqual(keys);
    for (const options of [{ limit: 2 }, { delimiter: "/", limit: 1 }]) {
      expect(await bucket.pages(options)).toEqual(modelPages(keys, options));
    }

    for (const key of keys) {
      expect(await bucket.text(key)).toBe(key);
      expect((await bucket.head(key)).key).toBe(key);
      expect(await bucket.keys({ prefix: key })).toEqual(keys.filter((other) => other.startsWith(key)));
      await bucket.delete(key);
      expect(await bucket.head(key)).toBeUndefined();
    }
    expect(await bucket.keys()).toEqual([]);
  });

  test("a location sees nothing of another", async ({ bucket, limits }) => {
    const { store, location } = bucket;
    const [first, second] = ["a/", "a-b/"].map((name) =>
      freshBucket(store, { ...location, prefix: location.prefix + name }),
    );
    await first.write("key", "first");
    await second.write("key", "second");
    await second.write("secret", "second");

    expect(await first.text("key")).toBe("first");
    expect(await first.get("secret")).toBeUndefined();
    expect(await first.keys({ prefix: "../" })).toEqual([]);
    expect(await first.keys()).toEqual(["key"]);

    for (const key of await takenKeys({ bucket: first, limits }, ["../a-b/secret", "../a-b/key"])) {
      expect(await first.get(key)).toBeUndefined();
      await first.write(key, "first");
      await first.delete(key);
    }
    await first.delete("key");
    expect(await second.keys()).toEqual(["key", "secret"]);
    expect(await second.text("secret")).toBe("second");
  });
}
