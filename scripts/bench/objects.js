import { hash } from "node:crypto";

/** The size of the objects that fill a large store. */
export const FILLER_BYTES = 64;

export function objectKey(number) {
  return `data/object-${String(number).padStart(7, "0")}.bin`;
}

/** Each key has content of its own, which a rival or a check can work out for itself. */
export function contentOf(key, size = 1024) {
  return Buffer.alloc(size, hash("sha256", key));
}

export function times(count, make) {
  return Array.from({ length: count }, (_, index) => make(index));
}
