import { ServiceError, systemCode } from "../../base/errors.ts";

const FULL_CODES = /^(ENOSPC|EDQUOT|SQLITE_FULL)/;
const FULL = "the disk is full";

/** Each pattern matches the start of an error code, because SQLite may add a suffix, as in `SQLITE_BUSY_RECOVERY`. */
const REASONS = [
  [FULL_CODES, FULL],
  [/^SQLITE_(BUSY|LOCKED)/, "its index is locked by another process"],
  [/^SQLITE_(CORRUPT|NOTADB)/, "its index is damaged"],
  [/^(EACCES|EPERM|EROFS|SQLITE_READONLY)/, "it has no permission to use its folder"],
  [/^(EMFILE|ENFILE)/, "too many files are open"],
  [/^ENOENT/, "a file is missing"],
] as const;

/** Whether the error means that the disk is full. It may be the original, or one that `throwFault` has wrapped. */
export function isFull(error: unknown): boolean {
  return FULL_CODES.test(systemCode(error instanceof ServiceError ? error.cause : error));
}

export function diskIsFull(): ServiceError {
  return unavailable(FULL);
}

export function unavailable(reason: string, cause?: unknown): ServiceError {
  return new ServiceError("ServiceUnavailable", `The disk store cannot do this: ${reason}.`, { cause });
}

/**
 * Throws a file system or SQLite error as `ServiceUnavailable`. The original message may contain paths, so clients do
 * not see it.
 */
export function throwFault(cause: unknown): never {
  const match = REASONS.find(([code]) => code.test(systemCode(cause)));
  throw unavailable(match?.[1] ?? "reading or writing the disk failed", cause);
}

export function damaged(cause: unknown): ServiceError {
  return unavailable("the stored object is damaged", cause);
}

export function concurrentlyReplaced(): ServiceError {
  return new ServiceError("ConditionalRequestConflict", "The object was replaced during this request. Try again.");
}
