import { createHmac, hash, randomFillSync, timingSafeEqual } from "node:crypto";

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
  if (length > randomLeft) randomLeft = randomFillSync(randomPool).length;
  for (let at = 0; at < length; at++) {
    bytes[at] = randomPool.readUInt8(--randomLeft);
    randomPool[randomLeft] = 0;
  }
  return bytes;
}

/** Compares in constant time. Only a difference in length shows, so hash values whose length is a secret first. */
export function equalInConstantTime(left: Uint8Array, right: Uint8Array): boolean {
  return left.length === right.length && timingSafeEqual(left, right);
}
