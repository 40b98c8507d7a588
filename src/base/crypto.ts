import { createHmac, hash, randomFillSync, timingSafeEqual } from "node:crypto";

export function sha256Hex(data: string | Uint8Array): string {
  return hash("sha256", data, "hex");
}

export function hmacSha256(key: string | Uint8Array, data: string): Buffer {
  return createHmac("sha256", key).update(data).digest();
}

export function randomBytes(length: number): Buffer {
  return randomFillSync(Buffer.alloc(length));
}

/** Compares in constant time. Only a difference in length shows, so hash values whose length is a secret first. */
export function equalInConstantTime(left: Uint8Array, right: Uint8Array): boolean {
  return left.length === right.length && timingSafeEqual(left, right);
}
