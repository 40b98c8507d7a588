import type { RawRequest } from "../base/http.ts";
import { type Parameter, percentDecode, percentEncode } from "../base/target.ts";

export interface CanonicalParts {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: RawRequest["headers"];
  readonly signedHeaders: readonly string[];
  readonly payloadHash: string;
}

export function canonicalRequest(parts: CanonicalParts): string {
  const { method, path, query, headers, signedHeaders, payloadHash } = parts;
  const headerLines = signedHeaders.map((name) => `${name}:${canonicalValue(headers.get(name) ?? "")}\n`);
  return [method, path, query, headerLines.join(""), signedHeaders.join(";"), payloadHash].join("\n");
}

/** Encodes each segment exactly once. Unlike other AWS services, S3 keeps dot segments and doubled slashes. */
export function canonicalPath(path: string): string {
  return path
    .split("/")
    .map((segment) => percentEncode(percentDecode(segment)))
    .join("/");
}

export function canonicalQuery(parameters: readonly Parameter[]): string {
  return parameters
    .filter(([name]) => name !== "X-Amz-Signature")
    .map(([name, value]): Parameter => [percentEncode(name), percentEncode(value)])
    .sort(([leftName, leftValue], [rightName, rightValue]) => {
      return compareAscii(leftName, rightName) || compareAscii(leftValue, rightValue);
    })
    .map(([name, value]) => `${name}=${value}`)
    .join("&");
}

function canonicalValue(value: string): string {
  return value.replace(/[ \t]+/g, " ").replace(/^ | $/g, "");
}

function compareAscii(left: string, right: string): number {
  if (left === right) return 0;
  return left < right ? -1 : 1;
}
