import { ServiceError } from "../base/errors.ts";
import type { Location } from "../s3/object.ts";
import { UPSTREAM_BUCKET_NAME } from "../storage/upstream/config.ts";
import { RESERVED_ROOT } from "../storage/upstream/names.ts";
import { type Statement, sql } from "./sql.ts";

/**
 * The prefix is included in every session token, and counts toward the 1,024-byte limit of each upstream object key.
 */
const MAX_PREFIX_BYTES = 512;

const MAX_BUCKET_LENGTH = 255;

/**
 * Validates a location of existing data that an admin gave for a bucket. It cannot overlap a generated location,
 * because those are under the reserved prefix. This function rejects that as a prefix, and the store rejects it at the
 * start of an object key.
 */
export function existingLocation(bucket: string, prefix = ""): Location {
  checkBucket(bucket);
  checkPrefix(prefix);
  return { bucket, prefix };
}

/**
 * Whether an admin chose the location. Its objects then belong to the operator, and stay when the bucket is deleted.
 */
export function isExistingData({ bucket }: Location): boolean {
  return bucket !== "";
}

/**
 * Matches the rows of `buckets` whose location overlaps this one, which means that one prefix starts with the other.
 */
export function overlapping({ bucket, prefix }: Location): Statement {
  return sql`location_bucket = ${bucket} AND (
    substr(location_prefix, 1, length(${prefix})) = ${prefix} OR
    substr(${prefix}, 1, length(location_prefix)) = location_prefix)`;
}

export function locationTaken(other: string): ServiceError {
  return new ServiceError("InvalidArgument", `The location overlaps that of the bucket "${other}".`);
}

/**
 * Overlaps can only be detected if each upstream bucket has exactly one spelling. Upper case is therefore rejected, and
 * so is "", which generated locations use for the default bucket.
 */
function checkBucket(name: string): void {
  if (name === "") throw refusal("bucket must be named, even if it is BUCKETPASS_UPSTREAM_BUCKET");
  if (UPSTREAM_BUCKET_NAME.test(name) && name === name.toLowerCase() && name.length <= MAX_BUCKET_LENGTH) return;
  throw refusal('bucket must be a name of lower-case letters, digits, ".", "_" and "-"');
}

function checkPrefix(prefix: string): void {
  if (prefix === "") return;
  if (!prefix.endsWith("/")) throw refusal('prefix must be empty or end in "/"');
  if (Buffer.byteLength(prefix) > MAX_PREFIX_BYTES) throw refusal(`prefix may have ${MAX_PREFIX_BYTES} bytes at most`);
  // Some stores and proxies normalize these segments, so two different prefixes could refer to the same objects.
  if (/(^|\/)\.{0,2}\//.test(prefix)) throw refusal('prefix cannot have an empty, "." or ".." segment');
  if (/[\\\p{Cc}\p{Cs}]/u.test(prefix)) throw refusal("prefix cannot have a backslash or a control character");
  if (prefix.toLowerCase().startsWith(RESERVED_ROOT))
    throw refusal(`prefix cannot start with the reserved "${RESERVED_ROOT}"`);
}

function refusal(rule: string): ServiceError {
  return new ServiceError("InvalidArgument", `A location's ${rule}.`);
}
