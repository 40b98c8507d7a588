import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { bodyOf, freshBucket, md5, modelPages } from "../../../support/stores.js";
import { crc32Of, longStem } from "./helpers.js";

const TREE = ["a", "a-b", "a/", "a/1", "a/2", "a/x/1", "a0", "b/1", "b/2", "c"];

const EXAMPLES = [
  { options: { prefix: "a/" }, keys: ["a/", "a/1", "a/2", "a/x/1"], commonPrefixes: [] },
  { options: { prefix: "nothing" }, keys: [], commonPrefixes: [] },
  { options: { delimiter: "/" }, keys: ["a", "a-b", "a0", "c"], commonPrefixes: ["a/", "b/"] },
  { options: { prefix: "a", delimiter: "/" }, keys: ["a", "a-b", "a0"], commonPrefixes: ["a/"] },
  { options: { prefix: "a/", delimiter: "/" }, keys: ["a/", "a/1", "a/2"], commonPrefixes: ["a/x/"] },
  { options: { prefix: "a/", delimiter: "x/" }, keys: ["a/", "a/1", "a/2"], commonPrefixes: ["a/x/"] },
  { options: { prefix: "b", delimiter: "/1" }, keys: ["b/2"], commonPrefixes: ["b/1"] },
  { options: { startAfter: "b/1" }, keys: ["b/2", "c"], commonPrefixes: [] },
  { options: { startAfter: "b" }, keys: ["b/1", "b/2", "c"], commonPrefixes: [] },
  { options: { prefix: "b/", startAfter: "a" }, keys: ["b/1", "b/2"], commonPrefixes: [] },
  { options: { prefix: "a/", startAfter: "b" }, keys: [], commonPrefixes: [] },
  { options: { delimiter: "/", startAfter: "b" }, keys: ["c"], commonPrefixes: ["b/"] },
  { options: { delimiter: "/", startAfter: "b/" }, keys: ["c"], commonPrefixes: [] },
  { options: { delimiter: "/", startAfter: "b/1" }, keys: ["c"], commonPrefixes: [] },
  { options: { delimiter: "/", startAfter: "b/2" }, keys: ["c"], commonPrefixes: [] },
  { options: { delimiter: "/", startAfter: "a/" }, keys: ["a0", "c"], commonPrefixes: ["b/"] },
];

const letter = fc.constantFrom("a", "b", "/", "/", "-", "e", "\u0301", "\u00e9", "\uffff", "😀", "\u{10ffff}");
const word = (minLength, maxLength) => fc.string({ unit: letter, minLength, maxLength });
const query = fc.record({
  prefix: word(0, 1),
  delimiter: fc.oneof(fc.constant("/"), word(0, 2)),
  startAfter: fc.option(word(0, 3), { nil: undefined, freq: 2 }),
  limit: fc.integer({ min: 1, max: 6 }),
});

export function listingCases() {
  test("an unused location lists nothing", async ({ bucket }) => {
    expect(await bucket.list()).toEqual({ objects: [], commonPrefixes: [], resumeAfter: undefined });
  });

  test("an entry tells what head tells", async ({ bucket }) => {
    const { modifiedAt } = await bucket.write("key", "content");
    expect((await bucket.list()).objects).toMatchObject([{ key: "key", size: 7, etag: md5("content"), modifiedAt }]);
  });

  test("an entry has the object's checksum, or none", async ({ bucket }) => {
    const checksum = crc32Of("content");
    await bucket.put("key", bodyOf("content", { checksum }));
    expect([checksum, undefined]).toContainEqual((await bucket.list()).objects[0].checksum);
  });

  test("keys come in the order of UTF-8, not of UTF-16 or a locale", async ({ bucket }) => {
    const keys = ["B", "a", "a-", "a/", "a0", "z", "é", "\uff5e", "😀"];
    await bucket.fill(keys.toReversed());
    expect(await bucket.keys()).toEqual(keys);
    expect(await bucket.keys({ startAfter: "\uff5e" })).toEqual(["😀"]);
  });

  describe("of one tree", () => {
    let tree;

    test.for(EXAMPLES)("lists $options", async ({ options, keys, commonPrefixes }, { bucket }) => {
      tree ??= bucket.fill(TREE).then(() => bucket);
      const { objects, ...rest } = await (await tree).list(options);
      expect(objects.map(({ key }) => key)).toEqual(keys);
      expect(rest).toEqual({ commonPrefixes, resumeAfter: undefined });
    });
  });

  test("the limit counts objects and common prefixes, and a full last page ends the listing", async ({ bucket }) => {
    await bucket.fill(TREE);
    expect(await bucket.pages({ delimiter: "/", limit: 3 })).toEqual([
      { keys: ["a", "a-b"], commonPrefixes: ["a/"], resumeAfter: "a/" },
      { keys: ["a0", "c"], commonPrefixes: ["b/"], resumeAfter: undefined },
    ]);
  });

  test("a listing resumes after an entry that has been deleted", async ({ bucket }) => {
    await bucket.fill(["a", "b", "c"]);
    const { resumeAfter } = await bucket.list({ limit: 2 });
    await bucket.delete("b");
    expect(await bucket.keys({ startAfter: resumeAfter })).toEqual(["c"]);
  });

  test.for(["no", "a long"])("pages match a plain model, under %s stem", async (kind, { bucket, limits }) => {
    const stem = kind === "no" ? "" : longStem({ bucket, limits }, "s");
    const words = fc.uniqueArray(word(1, 5), { maxLength: 16, size: "max" });
    const queries = fc.array(query, { minLength: 6, maxLength: 6 });

    const property = fc.asyncProperty(words, queries, async (words, queries) => {
      const scratch = freshBucket(bucket.store);
      const keys = words.map((word) => stem + word);
      await scratch.fill(keys);
      for (const { prefix, startAfter, ...rest } of queries) {
        const options = { ...rest, prefix: prefix && stem + prefix, startAfter: startAfter && stem + startAfter };
        expect(await scratch.pages(options)).toEqual(modelPages(keys, options));
      }
    });
    await fc.assert(property, { seed: 2026, numRuns: 15 });
  });
}

/** These come last: some stores slow down with every object that they hold. */
export function longListingCases() {
  test("a page holds 1,000 entries", async ({ bucket }) => {
    const keys = Array.from({ length: 1001 }, (_, index) => `${1000 + index}`);
    for (let start = 0; start < keys.length; start += 20) {
      await Promise.all(keys.slice(start, start + 20).map((key) => bucket.write(key, "")));
    }
    expect(await bucket.pages({ limit: 1000 })).toEqual(modelPages(keys, { limit: 1000 }));
  });
}
