import { randomBytes } from "./crypto.ts";

const BASE32 = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
const SMALLEST_ID = 10n ** 18n;

/** Clients tell a session's access key id from a long-lived one by this, as on AWS. */
export const SESSION_KEY_PREFIX = "ASIA";
export const SECRET_KEY_BYTES = 30;

/** The id of a user or a bucket: 19 digits that hold 62 random bits, so that no id is ever given out again. */
export function newId(): string {
  return String(SMALLEST_ID + (randomBytes(8).readBigUInt64BE() >> 2n));
}

export function newAccessKeyId(prefix: "AKIA" | typeof SESSION_KEY_PREFIX): string {
  let id: string = prefix;
  // 256 is a multiple of 32, so every character is as likely as any other.
  for (const byte of randomBytes(16)) id += BASE32.charAt(byte % BASE32.length);
  return id;
}

/** Forty characters, like AWS's. */
export function newSecretKey(): string {
  return randomBytes(SECRET_KEY_BYTES).toString("base64");
}

export function newRequestId(): string {
  return randomBytes(8).toString("hex").toUpperCase();
}
