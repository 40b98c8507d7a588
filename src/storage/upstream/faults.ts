import { type ErrorCode, ServiceError } from "../../base/errors.ts";
import type { Failure } from "./answers.ts";

/** The upstream's refusals that the client has caused or can act on, each in our own words. */
const MESSAGES = {
  ConditionalRequestConflict: "Another request changed the object meanwhile. Try again.",
  EntityTooLarge: "The object or part is more than the upstream store takes.",
  EntityTooSmall: "A part is smaller than the upstream store allows.",
  InvalidPart:
    "The upstream store refused these parts. One may have been sent again. Some stores also need every uploaded part " +
    "to be named, or all but the last to have one size.",
  KeyTooLongError: "The key is longer than the upstream store takes.",
  MetadataTooLarge: "The object's metadata is more than the upstream store can keep.",
  NoSuchKey: "The specified key does not exist.",
  NoSuchUpload: "The upload does not exist. It may have been completed, aborted or expired.",
  PreconditionFailed: "A condition of the request does not hold.",
} as const satisfies Partial<Record<ErrorCode, string>>;

type PassedCode = keyof typeof MESSAGES;

export function refusalOf(code: PassedCode, cause?: unknown): ServiceError {
  return new ServiceError(code, MESSAGES[code], { cause });
}

/** What the client is told about a refusal. A wrong key, bucket or region is the operator's to mend, so it is a 503. */
export function refusal({ status, code, requestId }: Failure): ServiceError {
  const request = requestId === undefined ? "" : ` to its request ${requestId}`;
  const cause = new Error(`The upstream answered ${status} ${code ?? "with no error code"}${request}.`);
  if (code !== undefined && Object.hasOwn(MESSAGES, code)) return refusalOf(code as PassedCode, cause);
  if (code === "InvalidObjectState") {
    return new ServiceError("InvalidRequest", "The object is archived, and must be restored first.", { cause });
  }
  if (status === 400 && /^(InvalidArgument|InvalidObjectName|InvalidURI|XMinioInvalidObjectName)$/.test(code ?? "")) {
    return new ServiceError("InvalidArgument", "The upstream store does not take this key or header.", { cause });
  }
  return unavailable(cause);
}

export function unavailable(cause: unknown): ServiceError {
  return new ServiceError("ServiceUnavailable", "The upstream store failed or is out of reach. Try again.", { cause });
}

export function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof ServiceError && error.code === code;
}
