import { hmacSha256, sha256Hex } from "../base/crypto.ts";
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
  const dateKey = hmacSha256(`AWS4${secret.reveal()}`, date);
  const regionKey = hmacSha256(dateKey, region);
  const serviceKey = hmacSha256(regionKey, service);
  return hmacSha256(serviceKey, "aws4_request");
}
