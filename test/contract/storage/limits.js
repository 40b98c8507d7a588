import { expect } from "vitest";

/** What a store may declare that it cannot give. Each narrows a few cases, and none skips a group of them. */
export const NO_LIMITS = {
  /** Picks the keys that the store refuses, with a 400, in a location. The cases check that it does. */
  refusesKey: (_location, _key) => false,
  /** Checksums are verified and reported to the writer, but a later read has none. */
  dropsChecksums: false,
  /** A write reports about the time that later reads give, and not the very same. */
  roughWriteTimes: false,
  /** A body of unknown size that has this many bytes gets the ETag of a multipart upload. */
  unsizedInPartsFrom: Number.POSITIVE_INFINITY,
  /** A conditional delete cannot name the object's time. */
  refusesTimeConditions: false,
  /** A completion that leaves out an uploaded part is `InvalidPart`. */
  needsAllParts: false,
  /** How one header of a write is read back, as a name and a value, if at all. */
  headerAsRead: (entry) => entry,
};

const TIME_SLACK = 30_000;

/** Checks that each write's time is near the one that is read back, and gives the cases that one to compare with. */
export function withTimesReadBack(store) {
  function withTimeOf(read, written) {
    const { modifiedAt } = read ?? written;
    expect(Math.abs(modifiedAt - written.modifiedAt)).toBeLessThan(TIME_SLACK);
    return { ...written, modifiedAt };
  }

  return {
    ...store,
    async put(location, key, ...rest) {
      const written = await store.put(location, key, ...rest);
      return withTimeOf(await store.head(location, key), written);
    },
    async completeUpload(location, upload, completion) {
      const written = await store.completeUpload(location, upload, completion);
      return withTimeOf(await store.head(location, upload.key), written);
    },
    async putPart(location, upload, number, ...rest) {
      const written = await store.putPart(location, upload, number, ...rest);
      // A case may be ending the upload at the same time.
      const [read] = await store.listParts(location, upload, { after: number - 1, limit: 1 }).catch(() => []);
      return withTimeOf(read, written);
    },
  };
}
