import { createCipheriv, createDecipheriv } from "node:crypto";
import { randomBytes } from "./crypto.ts";
import { ServiceError } from "./errors.ts";
import { findKey, type KeyRing } from "./key-ring.ts";

const CIPHER = "aes-256-gcm";
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** A small secret at rest, encrypted under one key of a ring. `box` is base64url of nonce, ciphertext and tag. */
export interface Wrapped {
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
