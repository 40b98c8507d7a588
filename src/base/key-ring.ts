// Key rings, which let an operator rotate keys, and the encryption of small secrets with them.
import { createCipheriv, createDecipheriv } from "node:crypto";
import { equalInConstantTime, randomBytes } from "./crypto.ts";
import { decodeCanonical } from "./encoding.ts";
import { ServiceError } from "./errors.ts";
import { Secret } from "./secret.ts";
import { splitOnce } from "./target.ts";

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

export function sharesKey(keys: readonly RingKey[], { bytes }: RingKey): boolean {
  return keys.some((other) => equalInConstantTime(other.bytes.reveal(), bytes.reveal()));
}

/**
 * Parses a key ring, or returns what is wrong with it. An entry is identified by its position and never quoted, because
 * any part of a malformed one may be secret.
 */
export function readRing(text: string): KeyRing | string {
  const keys: RingKey[] = [];
  // "#" begins a comment.
  for (const entry of text.split(/#.*|[,\s]+/).filter((entry) => entry !== "")) {
    const place = `entry ${keys.length + 1}`;
    const [id, encoded] = splitOnce(entry, ":");
    if (!RING_KEY_ID.test(id)) return `has no id of 1 to 16 letters, digits, "-" or "_" before a ":" in ${place}`;
    const bytes = decodeCanonical(encoded, "base64") ?? decodeCanonical(encoded, "base64url");
    if (bytes?.length !== RING_KEY_BYTES) return `has a key that is not ${RING_KEY_BYTES} bytes in base64 in ${place}`;

    const key = { id, bytes: new Secret(bytes) };
    if (findKey(keys, id)) return `repeats an id in ${place}`;
    if (sharesKey(keys, key)) return `repeats a key in ${place}`;
    keys.push(key);
  }
  const [first, ...rest] = keys;
  return first ? [first, ...rest] : "is empty";
}

const CIPHER = "aes-256-gcm";
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** A small secret at rest, encrypted under one key of a ring. `box` is base64url of nonce, ciphertext and tag. */
interface Wrapped {
  readonly keyId: string;
  readonly box: string;
}

/**
 * Encrypts a secret under the ring's first key. `context` names the record that the secret belongs to and is
 * authenticated with it, so that someone who can edit the database cannot move a secret to another record.
 */
export function wrap(ring: KeyRing, secret: Uint8Array, context: string): Wrapped {
  const [key] = ring;
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, key.bytes.reveal(), nonce).setAAD(Buffer.from(context));
  const box = Buffer.concat([nonce, cipher.update(secret), cipher.final(), cipher.getAuthTag()]);
  return { keyId: key.id, box: box.toString("base64url") };
}

export function unwrap(ring: KeyRing, { keyId, box }: Wrapped, context: string): Buffer {
  try {
    const key = findKey(ring, keyId);
    if (!key) throw new Error("the key is not in the ring");
    const bytes = Buffer.from(box, "base64url");
    const decipher = createDecipheriv(CIPHER, key.bytes.reveal(), bytes.subarray(0, NONCE_BYTES), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(Buffer.from(context)).setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
  } catch (cause) {
    throw new ServiceError("ServiceUnavailable", `The server cannot open a stored secret with its key "${keyId}".`, {
      cause,
    });
  }
}
