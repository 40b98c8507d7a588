import type { KeyRing } from "../../base/key-ring.ts";
import { unwrap, type Wrapped, wrap } from "../../base/key-wrap.ts";
import type { Location } from "../../s3/object.ts";

/** An object's name as the index keeps it: UTF-8, with the location's prefix at the start of `key`. */
export interface ObjectName {
  readonly bucket: Buffer;
  readonly key: Buffer;
}

/** Where a piece lies in its object. */
export interface Placement {
  readonly id: string;
  readonly start: number;
  readonly size: number;
}

/** A run of an object's bytes that is encrypted under a key of its own, and never changes. */
export interface Piece extends Placement, Wrapped {
  /** The ciphertext, or `null` if that is in the file named `id`. */
  readonly inline: Buffer | null;
}

export function objectName({ bucket, prefix }: Location, key: string): ObjectName {
  return { bucket: Buffer.from(bucket), key: Buffer.from(prefix + key) };
}

export function wrapContentKey(ring: KeyRing, contentKey: Buffer, name: ObjectName, piece: Placement): Wrapped {
  return wrap(ring, contentKey, context(name, piece));
}

export function unwrapContentKey(ring: KeyRing, name: ObjectName, piece: Placement & Wrapped): Buffer {
  return unwrap(ring, piece, context(name, piece));
}

/**
 * Ties a content key to one place in one object, so that editing the index cannot move a piece. The ciphertext is tied
 * only to its key, so we can move a piece by wrapping that key again.
 */
function context({ bucket, key }: ObjectName, { id, start, size }: Placement): string {
  return `piece:${id}:${start}:${size}:${bucket.toString("hex")}:${key.toString("hex")}`;
}
