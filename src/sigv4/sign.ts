import { sha256Hex } from "../base/crypto.ts";
import { HmacKey } from "../base/hmac-key.ts";
import type { Secret } from "../base/secret.ts";
import { toAmzDate } from "./date.ts";
import { ALGORITHM, type Scope } from "./signature.ts";

export function scopeText({ date, region, service }: Scope): string {
  return `${date}/${region}/${service}/aws4_request`;
}

export function stringToSign(signedAt: number, scope: Scope, canonicalRequest: string): string {
  return `${ALGORITHM}\n${toAmzDate(signedAt)}\n${scopeText(scope)}\n${sha256Hex(canonicalRequest)}`;
}

export function deriveSigningKey(secret: Secret, { date, region, service }: Scope): Uint8Array {
  const dateKey = new HmacKey(Buffer.from(`AWS4${secret.reveal()}`)).mac(date);
  const regionKey = new HmacKey(dateKey).mac(region);
  const serviceKey = new HmacKey(regionKey).mac(service);
  return new HmacKey(serviceKey).mac("aws4_request");
}
