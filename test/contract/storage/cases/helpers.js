import { crc32 } from "node:zlib";
import { beforeEach, expect } from "vitest";
import { bodyOf, bytesOf, MIB, md5 } from "../../../support/stores.js";

export const MIN_PART = 5 * MIB;

/** Skips the cases of this block on a store without the feature. The refusal cases cover that store instead. */
export function needs(feature) {
  beforeEach(({ bucket, skip }) => skip(!bucket.store.features.has(feature), `the store lacks ${feature}`));
}

export function crc32Of(content) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(crc32(content));
  return { algorithm: "CRC32", value: bytes.toString("base64") };
}

export async function expectCode(promise, code) {
  await expect(promise).rejects.toMatchObject({ code });
}

/** The keys that the store takes. It must refuse each of the others, for objects and uploads alike. */
export async function takenKeys({ bucket, limits }, keys) {
  const refused = keys.filter((key) => limits.refusesKey(bucket.location, key));
  for (const key of refused) {
    const calls = [bucket.get, bucket.head, bucket.delete, () => bucket.write(key, key), () => begin(bucket, key)];
    for (const call of calls) await expect(call(key)).rejects.toMatchObject({ status: 400 });
  }
  return keys.filter((key) => !refused.includes(key));
}

/** 1,000 bytes, or as near to that as leaves the store room for keys of 24 more. */
export function longStem({ bucket, limits }, letter) {
  let length = 1000;
  while (limits.refusesKey(bucket.location, letter.repeat(length + 24))) length--;
  return letter.repeat(length);
}

export function refusalBy(store) {
  return { code: "NotImplemented", message: expect.stringContaining(store.name) };
}

export async function expectContent(bucket, key, content) {
  expect(md5(await bytesOf((await bucket.get(key)).body))).toBe(md5(content));
}

/** Makes six attempts at once, and gives the index of the only one that succeeds. The rest must fail with these codes. */
export async function onlyWinner(attempt, codes) {
  const outcomes = await Promise.allSettled(Array.from({ length: 6 }, (_, index) => attempt(index)));
  const losers = outcomes.filter(({ status }) => status === "rejected");
  for (const { reason } of losers) expect(codes, reason.message).toContain(reason.code);
  expect(losers).toHaveLength(outcomes.length - 1);
  return outcomes.findIndex(({ status }) => status === "fulfilled");
}

/** A body that runs `meanwhile` between its two halves. */
export function interruptedBody(content, meanwhile) {
  const bytes = Buffer.from(content);
  async function* chunks() {
    yield bytes.subarray(0, bytes.length >> 1);
    await meanwhile();
    yield bytes.subarray(bytes.length >> 1);
  }
  return { size: bytes.length, chunks: chunks(), checksum: () => undefined };
}

export function multipartEtag(parts) {
  return `${md5(Buffer.from(parts.map(({ etag }) => etag).join(""), "hex"))}-${parts.length}`;
}

/** Begins an upload, and gives it as `upload` beside the calls on it. */
export async function begin({ store, location }, key, settings) {
  const upload = await store.createUpload(location, key, { headers: {}, checksum: undefined, ...settings });
  const put = (number, body, kmsKeys) => store.putPart(location, upload, number, body, kmsKeys);
  return {
    upload,
    put,
    write: (number, content, options) => put(number, bodyOf(content, options)),
    find: () => store.findUpload(location, key, upload.id),
    parts: (page) => store.listParts(location, upload, { after: 0, limit: 10_000, ...page }),
    abort: () => store.abortUpload(location, upload),
    complete: (parts, rest) =>
      store.completeUpload(location, upload, { parts, etag: multipartEtag(parts), checksum: undefined, ...rest }),
  };
}

export function listUploads({ store, location }, options) {
  return store.listUploads(location, { prefix: "", delimiter: "", limit: 1000, ...options });
}
