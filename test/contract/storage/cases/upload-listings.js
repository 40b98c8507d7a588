import { expect, test } from "vitest";
import { byUtf8, modelPages } from "../../../support/stores.js";
import { begin, listUploads, takenKeys } from "./helpers.js";

const STEM = `k${"é".repeat(480)}`;
const AWKWARD_KEYS = ["a", "a\0", "a-", "a/1", "a/2", "e\u0301", "\u00e9", "\uff5e", "😀", "\x7f"];
const LONG_KEYS = [STEM, `${STEM}/1`, `${STEM}/2`, `${STEM}a`, `${STEM}e\u0301`, "k".repeat(1024)];

/** Every page of a listing, each reduced to its keys and common prefixes. */
async function pagesOf(bucket, options) {
  const pages = [];
  let next;
  do {
    const page = await listUploads(bucket, { ...options, ...next });
    if (next) expect(page.next, "the listing is stuck").not.toEqual(next);
    next = page.next;
    pages.push({ keys: page.uploads.map(({ key }) => key), commonPrefixes: page.commonPrefixes });
  } while (next);
  return pages;
}

export function uploadListingCases() {
  test("an unused location has no uploads", async ({ bucket }) => {
    expect(await listUploads(bucket)).toEqual({ uploads: [], commonPrefixes: [], next: undefined });
  });

  test("uploads are listed as objects with their keys would be, and become those objects", async ({
    bucket,
    limits,
  }) => {
    const keys = await takenKeys({ bucket, limits }, [...AWKWARD_KEYS, ...LONG_KEYS].toSorted(byUtf8));
    const multiparts = [];
    for (const key of keys.toReversed()) multiparts.push(await begin(bucket, key));

    for (const options of [
      {},
      { limit: 4 },
      { delimiter: "/", limit: 1 },
      { prefix: "a", delimiter: "/" },
      { prefix: "e" },
      { prefix: `${STEM}/`, limit: 1 },
      { delimiter: "é", limit: 5 },
    ]) {
      const expected = modelPages(keys, options).map(({ keys, commonPrefixes }) => ({ keys, commonPrefixes }));
      expect(await pagesOf(bucket, options)).toEqual(expected);
    }

    await Promise.all(multiparts.map(async ({ upload, write, complete }) => complete([await write(1, upload.key)])));
    expect(await bucket.keys()).toEqual(keys);
    expect(await Promise.all(keys.map(bucket.text))).toEqual(keys);
  });

  test("one key's uploads come oldest first, and markers resume among them", async ({ bucket }) => {
    const uploads = [];
    for (const key of ["b", "a", "a", "a"]) uploads.push((await begin(bucket, key)).upload);
    const [other, first, second, third] = uploads;
    expect((await listUploads(bucket)).uploads).toEqual([first, second, third, other]);

    const { next } = await listUploads(bucket, { limit: 2 });
    expect(next).toEqual({ keyMarker: "a", uploadIdMarker: second.id });
    await bucket.store.abortUpload(bucket.location, second);
    expect(await listUploads(bucket, { ...next, limit: 2 })).toEqual({ uploads: [third, other], commonPrefixes: [] });
    expect((await listUploads(bucket, { keyMarker: "a" })).uploads).toEqual([other]);
  });
}
