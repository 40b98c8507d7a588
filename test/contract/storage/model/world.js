import fc from "fast-check";
import { expect } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import { Secret } from "../../../../src/base/secret.ts";
import { resolveRange } from "../../../../src/s3/values.ts";
import { bodyOf, bytesOf, freshBucket, md5, noise } from "../../../support/stores.js";

const KMS_KEY = { id: "vault", bytes: new Secret(noise(32)) };

/** Few, so that operations meet. They share prefixes, and the last two sort differently in UTF-8 and UTF-16. */
export const KEYS = ["a", "a/b", "a/c/d", "\uff5e", "\u{1f600}"];
export const anyKey = fc.constantFrom(...KEYS);

/** The sizes lie around the points where a store changes how it keeps content. */
export const anyContent = fc.record({
  size: fc.constantFrom(0, 1, 700, 20_000, 32_768, 32_769, 65_536, 140_000),
  seed: fc.nat(255),
  isSizeKnown: fc.boolean(),
});

export const anyListing = fc.record({
  prefix: fc.constantFrom("", "", "a", "a/"),
  delimiter: fc.constantFrom("", "/"),
  limit: fc.constantFrom(1, 2, 1000),
});

export function anySettings(features) {
  return fc.record({
    headers: fc.constantFrom({}, { "content-type": "text/plain" }, { "x-amz-meta-colour": "teal" }),
    kmsKeyId: features.has("kms") ? fc.constantFrom(undefined, undefined, KMS_KEY.id) : fc.constant(undefined),
  });
}

export function toBody({ size, seed, isSizeKnown }) {
  const bytes = noise(size, seed);
  return { bytes, body: { ...bodyOf(bytes), size: isSizeKnown ? size : undefined } };
}

/** A fresh location of a store, and in plain maps what it should hold. */
export function freshWorld(store, partSize) {
  const bucket = freshBucket(store);
  const world = {
    store,
    bucket,
    location: bucket.location,
    partSize,
    /** From key to `{ bytes, etag, headers, kmsKeyId }`. */
    objects: new Map(),
    /** Oldest first, those that have ended too: `{ upload, settings, parts, isOpen }`. */
    uploads: [],
    /** From client token to the rename that succeeded with it. */
    renames: new Map(),
    isKmsKeyEnabled: true,
    async kmsKeys() {
      if (!world.isKmsKeyEnabled) throw new ServiceError("KMS.DisabledException", "The key is disabled.");
      return KMS_KEY;
    },
  };
  return world;
}

export function kmsRefusal(world, settings) {
  return settings?.kmsKeyId !== undefined && !world.isKmsKeyEnabled && "KMS.DisabledException";
}

export function expectInfo(info, key, { bytes, etag, headers, kmsKeyId }) {
  expect([info.key, info.size, info.etag, info.kmsKeyId]).toEqual([key, bytes.length, etag, kmsKeyId]);
  expect(info.headers).toEqual(headers);
}

export async function expectObject(found, key, object, range) {
  if (!object) return expect(found).toBeUndefined();
  const size = object.bytes.length;
  const { offset = 0, length = 0 } = range ? (resolveRange(range, size) ?? {}) : { length: size };
  expect(md5(await bytesOf(found.body))).toBe(md5(object.bytes.subarray(offset, offset + length)));
  expectInfo(found.info, key, object);
}
