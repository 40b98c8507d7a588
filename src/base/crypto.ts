import { createHmac, hash, randomFillSync, timingSafeEqual } from "node:crypto";
import { copyCodes } from "./encoding.ts";
import type { Secret } from "./secret.ts";

const HEX_DIGEST_LENGTH = 64;
export const SHA256_OF_NOTHING = sha256Hex("");

export function sha256Hex(data: string | Uint8Array): string {
  return hash("sha256", data, "hex");
}

export function hmacSha256(key: string | Uint8Array, data: string): Buffer {
  return createHmac("sha256", key).update(data).digest();
}

/** One call to the system's generator serves many small requests. Each byte is handed out once, and then wiped. */
const randomPool = Buffer.alloc(4096);
let randomLeft = 0;

export function randomBytes(length: number): Buffer {
  const bytes = Buffer.alloc(length);
  if (length > randomPool.length) return randomFillSync(bytes);
  return fromPool(length, (start) => {
    for (let at = 0; at < length; at++) bytes[at] = randomPool[start + at] as number;
    return bytes;
  });
}

/** A few random bytes as text, with no Buffer in between. */
export function randomText(length: number, encoding: "hex" | "base64"): string {
  return fromPool(length, (start) => randomPool.toString(encoding, start, start + length));
}

function fromPool<Result>(length: number, read: (start: number) => Result): Result {
  if (length > randomPool.length) throw new RangeError("the pool does not hold that many bytes");
  if (length > randomLeft) randomLeft = randomFillSync(randomPool).length;
  randomLeft -= length;
  const result = read(randomLeft);
  for (let at = 0; at < length; at++) randomPool[randomLeft + at] = 0;
  return result;
}

/** Compares in constant time. Only a difference in length shows, so hash values whose length is a secret first. */
export function equalInConstantTime(left: Uint8Array, right: Uint8Array): boolean {
  return left.length === right.length && timingSafeEqual(left, right);
}

const compared = [new Uint8Array(HEX_DIGEST_LENGTH), new Uint8Array(HEX_DIGEST_LENGTH)] as const;

/** Whether a client's text is just this SHA-256 digest in lower-case hex, compared in constant time. */
export function isSameDigest(expected: string, claimed: string): boolean {
  if (expected.length !== HEX_DIGEST_LENGTH || claimed.length !== HEX_DIGEST_LENGTH) return false;
  const isAscii = (copyCodes(expected, compared[0], 0) | copyCodes(claimed, compared[1], 0)) < 0x80;
  return isAscii && timingSafeEqual(compared[0], compared[1]);
}

/** Compares a bearer token in constant time. Hashing first hides its length as well. */
export function isSameToken(expected: Secret, offered: string): boolean {
  return isSameDigest(sha256Hex(expected.reveal()), sha256Hex(offered));
}

const BASE32 = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
const SMALLEST_ID = 10n ** 18n;

/** Clients tell a session's access key id from a long-lived one by this, as on AWS. */
export const SESSION_KEY_PREFIX = "ASIA";
export const SECRET_KEY_BYTES = 30;

/** The id of a user, role or bucket: 19 digits that hold 62 random bits, so that no id is ever given out again. */
export function newId(): string {
  return String(SMALLEST_ID + (randomBytes(8).readBigUInt64BE() >> 2n));
}

export function newAccessKeyId(prefix: "AKIA" | typeof SESSION_KEY_PREFIX): string {
  const codes: number[] = [];
  // 256 is a multiple of 32, so every character is as likely as any other.
  for (const byte of randomBytes(16)) codes.push(BASE32.charCodeAt(byte % BASE32.length));
  return prefix + String.fromCharCode(...codes);
}

/** Forty characters, like AWS's. */
export function newSecretKey(): string {
  return randomText(SECRET_KEY_BYTES, "base64");
}

export function newRequestId(): string {
  return randomText(8, "hex").toUpperCase();
}
