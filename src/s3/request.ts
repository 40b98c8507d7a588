import { ServiceError } from "../base/errors.ts";
import type { RawRequest } from "../base/http.ts";
import { parseTarget, type Target, uniqueParameters } from "../base/target.ts";
import { PRESIGN_PARAMETERS, parseSignature, type Signature } from "../sigv4/signature.ts";
import { type Address, parseAddress } from "./address.ts";

/** A well-formed request. Nothing in it has been verified yet. */
export interface ParsedRequest {
  readonly raw: RawRequest;
  readonly target: Target;
  readonly signature: Signature | undefined;
  /** The headers to act on. A presigned URL carries `x-amz-*` headers in its query, and they are among these. */
  readonly headers: ReadonlyMap<string, string>;
  /** The query parameters to act on: all but the signature and those headers. */
  readonly parameters: ReadonlyMap<string, string>;
}

export type S3Request = ParsedRequest & Address;

export function parseS3Request(raw: RawRequest, domains: readonly string[]): S3Request {
  const request = parseRequest(raw);
  if (request.parameters.has("session") && request.headers.has("x-amz-s3session-token")) {
    throw new ServiceError(
      "InvalidRequest",
      "CreateSession takes no x-amz-s3session-token: a session cannot renew itself.",
    );
  }
  return { ...request, ...parseAddress(raw.headers, request.target, domains) };
}

export function parseRequest(raw: RawRequest): ParsedRequest {
  const target = parseTarget(raw.target);
  const signature = parseSignature(raw.headers, target);
  const parameters = uniqueParameters(target.parameters);
  const headers = signature?.place === "query" ? moveToHeaders(parameters, raw.headers) : raw.headers;
  return { raw, target, signature, headers, parameters };
}

/** For a request that proves who sent it in some other way than by a signature. */
export function parseUnsignedRequest(raw: RawRequest): ParsedRequest {
  const target = parseTarget(raw.target);
  return { raw, target, signature: undefined, headers: raw.headers, parameters: uniqueParameters(target.parameters) };
}

function moveToHeaders(parameters: Map<string, string>, sent: RawRequest["headers"]): Map<string, string> {
  const headers = new Map(sent);
  for (const [parameter, value] of parameters) {
    const name = parameter.toLowerCase();
    if (!name.startsWith("x-amz-")) continue;
    parameters.delete(parameter);
    if (PRESIGN_PARAMETERS.has(parameter)) continue;

    checkHeader(name, value);
    if (headers.has(name) && headers.get(name) !== value) {
      throw new ServiceError("InvalidArgument", `The request gives ${name} twice, with different values.`);
    }
    headers.set(name, value);
  }
  return headers;
}

/** A query can hold text that no header can, and that would break out of one if it were stored and sent back. */
export function checkHeader(name: string, value: string): void {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: control characters are what this looks for
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name) || /[\0-\x08\n-\x1f\x7f]/.test(value)) {
    throw new ServiceError("InvalidArgument", `The query parameter "${name}" cannot stand for an HTTP header.`);
  }
}
