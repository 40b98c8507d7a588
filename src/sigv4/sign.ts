// The steps of computing a Signature Version 4, which the verifier shares, and the signer for requests that we send.
import { hmacSha256, hmacSha256Hex, sha256Hex } from "../base/crypto.ts";
import type { RawRequest } from "../base/http.ts";
import type { Secret } from "../base/secret.ts";
import { type Parameter, percentDecode, percentEncode } from "../base/target.ts";
import { floorToSecond } from "../base/time.ts";
import { ALGORITHM, type CredentialScope, toAmzDate } from "./signature.ts";

export interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: Secret;
  readonly sessionToken?: Secret | undefined;
}

export interface UnsignedRequest {
  readonly method: string;
  readonly host: string;
  /** As `canonicalPath` gives it. */
  readonly path: string;
  /** As `canonicalQuery` gives it. */
  readonly query: string;
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string>>;
  readonly payloadHash: string;
}

/** Signs the requests of the upstream store and of the command line. */
export class RequestSigner {
  readonly #region: string;
  readonly #service: string;
  #lastKey: { readonly secret: Secret; readonly date: string; readonly key: Uint8Array } | undefined;

  constructor(region: string, service: string) {
    this.#region = region;
    this.#service = service;
  }

  /** Gives the headers to send, except Host. The signature covers these and Host, and none that a platform may add. */
  sign(request: UnsignedRequest, credentials: Credentials, time: number): Record<string, string> {
    const { method, host, path, query, payloadHash } = request;
    const signedAt = floorToSecond(time);
    const amzDate = toAmzDate(signedAt);
    const sent: Record<string, string> = {
      ...request.headers,
      "x-amz-content-sha256": payloadHash,
      "x-amz-date": amzDate,
    };
    if (credentials.sessionToken) sent["x-amz-security-token"] = credentials.sessionToken.reveal();

    const headers = new Map(Object.entries(sent)).set("host", host);
    const signedHeaders = [...headers.keys()].sort();
    const canonical = canonicalRequest({ method, path, query, headers, signedHeaders, payloadHash });
    const scope = { date: amzDate.slice(0, 8), region: this.#region, service: this.#service };
    const signingKey = this.#signingKey(credentials.secretAccessKey, scope);
    sent.authorization =
      `${ALGORITHM} Credential=${credentials.accessKeyId}/${scopeText(scope)}, ` +
      `SignedHeaders=${signedHeaders.join(";")}, ` +
      `Signature=${hmacSha256Hex(signingKey, stringToSign(signedAt, scope, canonical))}`;
    return sent;
  }

  #signingKey(secret: Secret, scope: CredentialScope): Uint8Array {
    if (this.#lastKey?.secret !== secret || this.#lastKey.date !== scope.date) {
      this.#lastKey = { secret, date: scope.date, key: deriveSigningKey(secret, scope) };
    }
    return this.#lastKey.key;
  }
}

export function scopeText({ date, region, service }: CredentialScope): string {
  return `${date}/${region}/${service}/aws4_request`;
}

export function stringToSign(signedAt: number, scope: CredentialScope, canonicalRequest: string): string {
  return `${ALGORITHM}\n${toAmzDate(signedAt)}\n${scopeText(scope)}\n${sha256Hex(canonicalRequest)}`;
}

export function deriveSigningKey(secret: Secret, { date, region, service }: CredentialScope): Uint8Array {
  const dateKey = hmacSha256(`AWS4${secret.reveal()}`, date);
  const regionKey = hmacSha256(dateKey, region);
  const serviceKey = hmacSha256(regionKey, service);
  return hmacSha256(serviceKey, "aws4_request");
}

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
  let lines = "";
  for (const name of signedHeaders) lines += `${name}:${canonicalValue(headers.get(name) ?? "")}\n`;
  return `${method}\n${path}\n${query}\n${lines}\n${signedHeaders.join(";")}\n${payloadHash}`;
}

/** Encodes each segment exactly once. Unlike other AWS services, S3 keeps dot segments and doubled slashes. */
export function canonicalPath(path: string): string {
  if (!/[^\w.~/-]/.test(path)) return path;
  return path
    .split("/")
    .map((segment) => percentEncode(percentDecode(segment)))
    .join("/");
}

export function canonicalQuery(parameters: readonly Parameter[]): string {
  return parameters
    .filter(([name]) => name !== "X-Amz-Signature")
    .map(([name, value]): Parameter => [percentEncode(name), percentEncode(value)])
    .sort(byNameAndValue)
    .map(([name, value]) => `${name}=${value}`)
    .join("&");
}

function byNameAndValue([leftName, leftValue]: Parameter, [rightName, rightValue]: Parameter): number {
  return compareAscii(leftName, rightName) || compareAscii(leftValue, rightValue);
}

/** Trims spaces and tabs, and turns each run of them into one space. */
function canonicalValue(value: string): string {
  if (!value.includes(" ") && !value.includes("\t")) return value;
  return value.replace(/[ \t]+/g, " ").replace(/^ | $/g, "");
}

function compareAscii(left: string, right: string): number {
  if (left === right) return 0;
  return left < right ? -1 : 1;
}
