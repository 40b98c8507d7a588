import { ServiceError } from "../../base/errors.ts";
import type { KeyRing } from "../../base/key-ring.ts";
import { unwrap, wrap } from "../../base/key-wrap.ts";
import type { KmsKeys } from "../store.ts";
import type { Disk } from "./disk.ts";
import { damaged } from "./faults.ts";

/** A content key as the index keeps it. */
export interface WrappedKey {
  /** `null` if it is under the named key of its object or upload. */
  readonly masterKeyId: string | null;
  readonly box: string;
}

/** Wraps the content keys of one object or upload. It may hold a named key, so it must not outlive its call. */
export interface Wrapper {
  wrap(contentKey: Buffer, context: string): WrappedKey;
  unwrap(wrapped: WrappedKey, context: string): Buffer;
}

/** What a piece's key is tied to in its object. */
export interface Owner {
  readonly bucket: Buffer;
  readonly key: Buffer;
  /** Random. Appends and renames keep it, and an object that replaces this one has another. */
  readonly version: string;
  readonly objectSize: number;
}

/** Where a piece lies in its object. */
export interface Placement {
  readonly id: string;
  readonly start: number;
  readonly size: number;
}

/** Where a part lies in its upload. */
export interface PartPlacement {
  readonly id: string;
  readonly number: number;
  readonly size: number;
}

/** Asks for a named key every time, so that one which has been disabled stops the very next call. */
export async function wrapperFor(
  { masterKeys }: Disk,
  kmsKeyId: string | null | undefined,
  kmsKeys: KmsKeys | undefined,
): Promise<Wrapper> {
  if (kmsKeyId === null || kmsKeyId === undefined) return masterWrapper(masterKeys);
  if (!kmsKeys) throw new ServiceError("AccessDenied", "This request may not use the object's aws:kms key.");
  const key = await kmsKeys(kmsKeyId);
  return {
    wrap: (contentKey, context) => ({ masterKeyId: null, box: wrap([key], contentKey, context).box }),
    unwrap: ({ box }, context) => unwrap([key], { keyId: key.id, box }, context),
  };
}

export function masterWrapper(ring: KeyRing): Wrapper {
  return {
    wrap(contentKey, context) {
      const { keyId, box } = wrap(ring, contentKey, context);
      return { masterKeyId: keyId, box };
    },
    unwrap({ masterKeyId, box }, context) {
      if (masterKeyId === null) throw damaged("a content key names no master key");
      return unwrap(ring, { keyId: masterKeyId, box }, context);
    },
  };
}

/**
 * Ties a content key to one place in one version of one object, and says whether more follows, so that editing the
 * index can neither move a piece nor cut the object short. The ciphertext is tied only to its key, so we can move a
 * piece by wrapping that key again.
 */
export function pieceContext({ bucket, key, version, objectSize }: Owner, { id, start, size }: Placement): string {
  const ending = start + size === objectSize ? "last" : "more";
  return `piece:${id}:${start}:${size}:${ending}:${version}:${bucket.toString("hex")}:${key.toString("hex")}`;
}

/** Also names the upload's object, or editing the index could complete an upload into another bucket. */
export function partContext(
  { bucket, key, uploadId }: Pick<Owner, "bucket" | "key"> & { readonly uploadId: string },
  { id, number, size }: PartPlacement,
): string {
  return `part:${id}:${number}:${size}:${uploadId}:${bucket.toString("hex")}:${key.toString("hex")}`;
}
