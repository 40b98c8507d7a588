import { ServiceError } from "../base/errors.ts";
import type { RawRequest } from "../base/http.ts";
import { memoize } from "../base/memo.ts";
import { pickParameters, splitOnce, type Target } from "../base/target.ts";
import {
  ALGORITHM,
  malformedSignature,
  parseAmzDate,
  parseSigningParameters,
  type Signature,
  type SigningParameters,
  toSignature,
} from "./signature.ts";

const MAX_EXPIRES_SECONDS = 7 * 24 * 3600;

/** The parameters that make a URL presigned. A URL must have all of them or none. */
export const PRESIGN_PARAMETERS: ReadonlySet<string> = new Set([
  "X-Amz-Algorithm",
  "X-Amz-Credential",
  "X-Amz-Date",
  "X-Amz-Expires",
  "X-Amz-SignedHeaders",
  "X-Amz-Signature",
]);

/** The fields that sign a form's policy. A form must have all of them or none. */
export const FORM_SIGNATURE_FIELDS: readonly string[] = [
  "x-amz-algorithm",
  "x-amz-credential",
  "x-amz-date",
  "x-amz-signature",
];

/** Reads the signature from the Authorization header or from the query. An anonymous request has none. */
export function parseSignature(headers: RawRequest["headers"], target: Target): Signature | undefined {
  const authorization = headers.get("authorization");
  const presign = pickParameters(target.parameters, PRESIGN_PARAMETERS);
  if (authorization !== undefined && presign) {
    throw new ServiceError("InvalidArgument", "Sign with the Authorization header or with the query, not with both.");
  }
  if (authorization !== undefined) return parseAuthorization(authorization, headers);
  return presign && fromQuery(presign);
}

/** Reads the signature from the fields of a POST form, which are given by lower-case name. */
export function parseFormSignature(fields: ReadonlyMap<string, string>): Signature | undefined {
  if (!FORM_SIGNATURE_FIELDS.some((name) => fields.has(name))) return undefined;
  const [algorithm, credential, date, value] = FORM_SIGNATURE_FIELDS.map((name) => fields.get(name));
  if (!algorithm || !credential || !date || !value) {
    throw malformedSignature("form", `it needs all of ${FORM_SIGNATURE_FIELDS.join(", ")} before its file`);
  }
  if (algorithm !== ALGORITHM) throw malformedSignature("form", `x-amz-algorithm must be ${ALGORITHM}`);
  const signedAt = parseAmzDate(date);
  if (signedAt === undefined) throw malformedSignature("form", "x-amz-date must look like 20260129T185301Z");
  return toSignature("form", parseSigningParameters("form", credential), value, signedAt, MAX_EXPIRES_SECONDS);
}

function fromQuery(parameters: ReadonlyMap<string, string>): Signature {
  const required = (name: string): string => {
    const value = parameters.get(name);
    if (!value) throw malformedSignature("query", `${name} is missing`);
    return value;
  };
  if (required("X-Amz-Algorithm") !== ALGORITHM) {
    throw malformedSignature("query", `X-Amz-Algorithm must be ${ALGORITHM}`);
  }
  const signedAt = parseAmzDate(required("X-Amz-Date"));
  if (signedAt === undefined) throw malformedSignature("query", "X-Amz-Date must look like 20260129T185301Z");
  const expires = required("X-Amz-Expires");
  if (!/^\d+$/.test(expires) || Number(expires) > MAX_EXPIRES_SECONDS) {
    throw malformedSignature("query", `X-Amz-Expires must be a number of seconds, ${MAX_EXPIRES_SECONDS} at most`);
  }
  const signedHeaders = required("X-Amz-SignedHeaders");
  const [credential, value] = [required("X-Amz-Credential"), required("X-Amz-Signature")];
  const signing = parseSigningParameters("query", credential, signedHeaders);
  return toSignature("query", signing, value, signedAt, Number(expires));
}

export function parseAuthorization(authorization: string, headers: RawRequest["headers"]): Signature {
  const { signing, value } = parseFieldsCached(authorization);
  const signedAt = timeFromHeaders(headers);
  if (signedAt === undefined) {
    throw new ServiceError("AccessDenied", "A signed request needs a valid x-amz-date or Date header.");
  }
  return toSignature("header", signing, value, signedAt, undefined);
}

interface AuthorizationFields {
  readonly signing: SigningParameters;
  readonly value: string;
}

const SIGNATURE_DIGITS = 64;

/**
 * SDKs end the header with the 64 digits of the signature, and send the same text before them in request after request.
 * That text is parsed once, with zeros for the digits. A header of any other form is parsed in full each time.
 */
function parseFieldsCached(authorization: string): AuthorizationFields {
  const start = authorization.slice(0, -SIGNATURE_DIGITS);
  const value = authorization.slice(-SIGNATURE_DIGITS);
  const endsWithSignature = (start.endsWith(" Signature=") || start.endsWith(",Signature=")) && !value.includes(",");
  return endsWithSignature ? { signing: parseStart(start), value } : parseFields(authorization);
}

const parseStart = memoize(1000, (start: string) => parseFields(start + "0".repeat(SIGNATURE_DIGITS)).signing);

function parseFields(authorization: string): AuthorizationFields {
  const [algorithm, rest] = splitOnce(authorization, " ");
  if (algorithm !== ALGORITHM) throw malformedSignature("header", `it must start with ${ALGORITHM}`);

  const parts = rest.split(",").map((part) => splitOnce(part.trim(), "="));
  const fields = new Map(parts);
  const credential = fields.get("Credential");
  const signedHeaders = fields.get("SignedHeaders");
  const value = fields.get("Signature");
  if (parts.length !== 3 || !credential || signedHeaders === undefined || !value) {
    throw malformedSignature("header", "it must hold Credential, SignedHeaders and Signature, once each");
  }
  return { signing: parseSigningParameters("header", credential, signedHeaders), value };
}

function timeFromHeaders(headers: RawRequest["headers"]): number | undefined {
  const amzDate = headers.get("x-amz-date");
  if (amzDate !== undefined) return parseAmzDate(amzDate);
  const date = headers.get("date") ?? "";
  const time = Date.parse(date);
  return !Number.isNaN(time) && new Date(time).toUTCString() === date ? time : parseAmzDate(date);
}
