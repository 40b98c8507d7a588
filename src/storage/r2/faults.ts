import { ServiceError } from "../../base/errors.ts";

/** From https://developers.cloudflare.com/r2/api/error-codes/. */
const R2_CODES = {
  EntityTooLarge: 100100,
  MetadataTooLarge: 10012,
  TooManyRequests: 10058,
} as const;

/** The binding throws plain errors, with R2's code at the end of the message. */
function isR2Error(error: unknown, name: keyof typeof R2_CODES): boolean {
  return error instanceof Error && error.message.endsWith(`(${R2_CODES[name]})`);
}

/** Throws what the client is told when R2 fails: 503, which SDKs retry, unless a retry could never succeed. */
export function throwFault(cause: unknown): never {
  if (isR2Error(cause, "MetadataTooLarge")) {
    throw new ServiceError("MetadataTooLarge", "The object's metadata is more than the R2 store can keep.", { cause });
  }
  if (isR2Error(cause, "EntityTooLarge")) {
    throw new ServiceError("EntityTooLarge", "The object is more than the R2 store takes in one request.", { cause });
  }
  if (isR2Error(cause, "TooManyRequests")) {
    throw new ServiceError("ServiceUnavailable", "The R2 store takes one write a second to a key. Slow down.", {
      cause,
    });
  }
  throw new ServiceError("ServiceUnavailable", "The R2 store failed. Try again.", { cause });
}
