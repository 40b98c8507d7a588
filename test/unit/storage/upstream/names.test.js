import fc from "fast-check";
import { expect, test } from "vitest";
import { scriptedStore } from "../../../support/upstream-store.js";

const FOLDER = { bucket: "", prefix: "team/" };
const WHOLE = { bucket: "old", prefix: "" };

async function urlOf(location, key, variables) {
  const { store, requests } = scriptedStore(() => ({}), variables);
  await store.head(location, key);
  return requests[0].origin + requests[0].target;
}

test("a key is refused, or is in the URL just as it is, whatever a URL parser does", async () => {
  const unit = fc.constantFrom("/", "/", ".", "..", "\\", "%2F", "%2e", "%", "?", "#", ";", "\t", "\n", " ", "a", "é");
  let taken = 0;
  const staysInside = fc.asyncProperty(fc.string({ unit, minLength: 1, maxLength: 6 }), async (key) => {
    const [{ value, reason }] = await Promise.allSettled([urlOf(FOLDER, key)]);
    if (reason) return void expect(reason.code).toBe("InvalidArgument");
    taken++;
    const { href, pathname, search } = new URL(value);
    expect([href, decodeURIComponent(pathname), search]).toEqual([value, `/home/team/${key}`, ""]);
    // Nor does it leave on a store that takes backslashes for slashes.
    expect(key.split(/[/\\]/)).not.toContain("..");
  });
  await fc.assert(staysInside, { seed: 1, numRuns: 1000 });
  expect(taken).toBeGreaterThan(500);
});

test("a bucket goes into the host on request", async () => {
  const variables = { BUCKETPASS_UPSTREAM_VIRTUAL_HOSTS: "true" };
  expect(await urlOf(FOLDER, "a b", variables)).toBe("https://home.store.invalid/team/a%20b");
  expect(await urlOf(WHOLE, "a", variables)).toBe("https://old.store.invalid/a");
});

test("a key that is too long behind the prefix is told its limit, and not the prefix", async () => {
  await urlOf(FOLDER, "k".repeat(1019));
  await expect(urlOf(FOLDER, "k".repeat(1020))).rejects.toMatchObject({
    code: "KeyTooLongError",
    message: "In this bucket a key may have 1019 bytes at most.",
  });
});

test.each(["", "/", "\\a", "/.bucketpass/1/a", ".bucketpass/1/a", ".BucketPass\\1"])(
  "without a prefix, %j is refused",
  (key) => expect(urlOf(WHOLE, key)).rejects.toMatchObject({ code: "InvalidArgument" }),
);

test.each([
  { bucket: "a/b", prefix: "" },
  { bucket: "evil.invalid#", prefix: "" },
  { bucket: "", prefix: "a" },
  { bucket: "", prefix: "a/../" },
  { bucket: "", prefix: ".bucketpass/" },
  { bucket: "", prefix: ".bucketpass/uploads/by-id/" },
])("the location %j is refused", async (location) => {
  const { store, requests } = scriptedStore(() => ({}));
  const calls = [store.head(location, "key"), store.list(location, { prefix: "", delimiter: "", limit: 1 })];
  for (const call of calls) await expect(call).rejects.toMatchObject({ code: "NotImplemented" });
  expect(requests).toEqual([]);
});
