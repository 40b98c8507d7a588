import { ServiceError } from "../base/errors.ts";
import type { RawRequest } from "../base/http.ts";
import { rememberingBy } from "../base/memo.ts";
import { pickParameters, splitOnce, type Target } from "../base/target.ts";
import {
  ALGORITHM,
  assemble,
  type Claim,
  malformedSignature,
  parseAmzDate,
  readClaim,
  type Signature,
} from "./signature.ts";

const MAX_EXPIRES_SECONDS = 7 * 24 * 3600;

/** The parameters that make a URL presigned. They come all together, or not at all. */
export const PRESIGN_PARAMETERS: ReadonlySet<string> = new Set([
  "X-Amz-Algorithm",
  "X-Amz-Credential",
  "X-Amz-Date",
  "X-Amz-Expires",
  "X-Amz-SignedHeaders",
  "X-Amz-Signature",
]);

/** The fields that sign a form's policy. They too come all together, or not at all. */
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

/** The same for the fields of a form, by lower-case name. */
export function parseFormSignature(fields: ReadonlyMap<string, string>): Signature | undefined {
  if (!FORM_SIGNATURE_FIELDS.some((name) => fields.has(name))) return undefined;
  const [algorithm, credential, date, value] = FORM_SIGNATURE_FIELDS.map((name) => fields.get(name));
  if (!algorithm || !credential || !date || !value) {
    throw malformedSignature("form", `it needs all of ${FORM_SIGNATURE_FIELDS.join(", ")} before its file`);
  }
  if (algorithm !== ALGORITHM) throw malformedSignature("form", `x-amz-algorithm must be ${ALGORITHM}`);
  const signedAt = parseAmzDate(date);
  if (signedAt === undefined) throw malformedSignature("form", "x-amz-date must look like 20260129T185301Z");
  const claim = readClaim("form", credential, undefined, value);
  return assemble("form", claim, value, signedAt, MAX_EXPIRES_SECONDS);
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
  const claim = readClaim("query", required("X-Amz-Credential"), signedHeaders, required("X-Amz-Signature"));
  return assemble("query", claim, claim.value, signedAt, Number(expires));
}

const SIGNATURE_DIGITS = 64;
const USUAL_LAST_FIELD = /^[ ,]Signature=$/;

/** A client's next request differs only in the signature's value, which comes last, so what precedes it is read once. */
export function parseAuthorization(authorization: string, headers: RawRequest["headers"]): Signature {
  const cut = authorization.length - SIGNATURE_DIGITS;
  const isUsual =
    USUAL_LAST_FIELD.test(authorization.slice(cut - ",Signature=".length, cut)) && !authorization.includes(",", cut);
  const claim = isUsual ? readUsualStart(authorization.slice(0, cut)) : readAuthorization(authorization);

  const signedAt = timeFromHeaders(headers);
  if (signedAt === undefined) {
    throw new ServiceError("AccessDenied", "A signed request needs a valid x-amz-date or Date header.");
  }
  return assemble("header", claim, isUsual ? authorization.slice(cut) : claim.value, signedAt, undefined);
}

const readUsualStart = rememberingBy(1000, fingerprint, (start) =>
  readAuthorization(start + "0".repeat(SIGNATURE_DIGITS)),
);

/** The key id tells one client from the next, and the length one of its lists of signed headers from another. */
function fingerprint(start: string): number {
  const keyIdAt = `${ALGORITHM} Credential=`.length;
  let mixed = start.length;
  for (let at = keyIdAt; at < keyIdAt + 20; at++) mixed = (Math.imul(mixed, 31) + start.charCodeAt(at)) & 0x3fffffff;
  return mixed;
}

function readAuthorization(authorization: string): Claim {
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
  return readClaim("header", credential, signedHeaders, value);
}

function timeFromHeaders(headers: RawRequest["headers"]): number | undefined {
  const amzDate = headers.get("x-amz-date");
  if (amzDate !== undefined) return parseAmzDate(amzDate);
  const date = headers.get("date") ?? "";
  const time = Date.parse(date);
  return !Number.isNaN(time) && new Date(time).toUTCString() === date ? time : parseAmzDate(date);
}
