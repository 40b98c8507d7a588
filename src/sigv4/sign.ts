import { sha256Hex } from "../base/crypto.ts";
import { HmacKey } from "../base/hmac-key.ts";
import type { RawRequest } from "../base/http.ts";
import { rememberingFor } from "../base/memo.ts";
import type { Secret } from "../base/secret.ts";
import { type Parameter, percentDecode, percentEncode } from "../base/target.ts";
import { ALGORITHM, type CredentialScope, toAmzDate } from "./signature.ts";

export function scopeText({ date, region, service }: CredentialScope): string {
  return `${date}/${region}/${service}/aws4_request`;
}

export function stringToSign(signedAt: number, scope: CredentialScope, canonicalRequest: string): string {
  return `${ALGORITHM}\n${toAmzDate(signedAt)}\n${scopeText(scope)}\n${sha256Hex(canonicalRequest)}`;
}

export function deriveSigningKey(secret: Secret, { date, region, service }: CredentialScope): Uint8Array {
  const dateKey = new HmacKey(Buffer.from(`AWS4${secret.reveal()}`)).mac(date);
  const regionKey = new HmacKey(dateKey).mac(region);
  const serviceKey = new HmacKey(regionKey).mac(service);
  return new HmacKey(serviceKey).mac("aws4_request");
}

export interface CanonicalParts {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: Pick<RawRequest["headers"], "get">;
  readonly signedHeaders: readonly string[];
  readonly payloadHash: string;
}

export function canonicalRequest(parts: CanonicalParts): string {
  const { method, path, query, headers, signedHeaders, payloadHash } = parts;
  const { lines, list } = layoutOf(signedHeaders);
  let text = `${method}\n${path}\n${query}`;
  for (const { name, start } of lines) text += start + canonicalValue(headers.get(name) ?? "");
  return text + list + payloadHash;
}

/** All that follows from the names alone. A client's requests share one list of them. */
const layoutOf = rememberingFor((signedHeaders: readonly string[]) => ({
  lines: signedHeaders.map((name) => ({ name, start: ["\n", name, ":"].join("") })),
  list: ["\n\n", signedHeaders.join(";"), "\n"].join(""),
}));

/** Encodes each segment exactly once. Unlike other AWS services, S3 keeps dot segments and doubled slashes. */
export function canonicalPath(path: string): string {
  if (!/[^\w.~/-]/.test(path)) return path;
  return path
    .split("/")
    .map((segment) => percentEncode(percentDecode(segment)))
    .join("/");
}

export function canonicalQuery(parameters: readonly Parameter[]): string {
  const encoded: Parameter[] = [];
  for (const [name, value] of parameters) {
    if (name !== "X-Amz-Signature") encoded.push([percentEncode(name), percentEncode(value)]);
  }
  if (encoded.length > 1) encoded.sort(byNameAndValue);

  let query = "";
  for (const [name, value] of encoded) query += `${query && "&"}${name}=${value}`;
  return query;
}

function byNameAndValue([leftName, leftValue]: Parameter, [rightName, rightValue]: Parameter): number {
  return compareAscii(leftName, rightName) || compareAscii(leftValue, rightValue);
}

function canonicalValue(value: string): string {
  const isTidy = !value.includes("\t") && !(value.includes(" ") && /^ | {2}| $/.test(value));
  return isTidy ? value : value.replace(/[ \t]+/g, " ").replace(/^ | $/g, "");
}

function compareAscii(left: string, right: string): number {
  if (left === right) return 0;
  return left < right ? -1 : 1;
}
