import type { Secret } from "./secret.ts";

export const RING_KEY_BYTES = 32;
export const RING_KEY_ID = /^[A-Za-z0-9_-]{1,16}$/;

export interface RingKey {
  readonly id: string;
  readonly bytes: Secret<Uint8Array>;
}

/** Keys in the order that the operator gave them: the first protects new data, and all of them open old data. */
export type KeyRing = readonly [RingKey, ...RingKey[]];

export function findKey(ring: readonly RingKey[], id: string): RingKey | undefined {
  return ring.find((key) => key.id === id);
}
