import { ServiceError } from "../base/errors.ts";
import type { Location } from "../s3/object.ts";
import { type Statement, sql } from "./database.ts";

/** Every fresh location lies under this, in the server's own upstream bucket. */
const RESERVED_PREFIX = ".bucketpass/";

/** The prefix travels in every token, and counts toward the 1,024 bytes of each upstream key. */
const MAX_PREFIX_BYTES = 512;

/** S3's rule, and "_", which Ceph allows. Without capitals or a tenant's ":", a bucket has only one spelling. */
const UPSTREAM_BUCKET_NAME = /^[a-z0-9][a-z0-9._-]{1,61}[a-z0-9]$/;

/**
 * Checks where an admin points a bucket. `ownBucket` is the upstream bucket that holds the fresh locations. The result
 * always names its bucket, so one place has one spelling, and stays where it is if the setting changes.
 */
export function existingLocation(wish: Location, ownBucket: string): Location {
  const location = { bucket: wish.bucket || ownBucket, prefix: wish.prefix };
  if (location.bucket !== ownBucket && !UPSTREAM_BUCKET_NAME.test(location.bucket)) {
    throw refusal(
      'bucket has 3 to 63 lower-case letters, digits, ".", "_" and "-", with a letter or digit at each end',
    );
  }
  checkPrefix(location.prefix);
  if (location.bucket === ownBucket && location.prefix === "") {
    throw refusal(
      `prefix cannot be empty in BUCKETPASS_UPSTREAM_BUCKET: its keys would reach the objects of other buckets, under "${RESERVED_PREFIX}"`,
    );
  }
  return location;
}

/** Whether an admin chose the location. Its objects are then the operator's, and outlast the bucket. */
export function isExisting({ bucket }: Location): boolean {
  return bucket !== "";
}

/** The rows of `buckets` that share a key with this location: one prefix starts with the other. */
export function overlapping({ bucket, prefix }: Location): Statement {
  return sql`location_bucket = ${bucket} AND (
    substr(location_prefix, 1, length(${prefix})) = ${prefix} OR
    substr(${prefix}, 1, length(location_prefix)) = location_prefix)`;
}

export function locationTaken(holder: string): ServiceError {
  return new ServiceError("InvalidArgument", `The location overlaps that of the bucket "${holder}".`);
}

function checkPrefix(prefix: string): void {
  if (prefix === "") return;
  if (!prefix.endsWith("/")) throw refusal('prefix is empty or ends in "/"');
  if (Buffer.byteLength(prefix) > MAX_PREFIX_BYTES) throw refusal(`prefix may have ${MAX_PREFIX_BYTES} bytes at most`);
  // Some stores and proxies resolve these, so that two prefixes that look apart would be one place.
  if (/(^|\/)\.{0,2}\//.test(prefix)) throw refusal('prefix cannot have an empty, "." or ".." segment');
  if (/[\\\p{Cc}\p{Cs}]/u.test(prefix)) throw refusal("prefix cannot have a backslash or a control character");
  if (prefix.startsWith(RESERVED_PREFIX)) throw refusal(`prefix cannot lie in the reserved "${RESERVED_PREFIX}"`);
}

function refusal(rule: string): ServiceError {
  return new ServiceError("InvalidArgument", `A location's ${rule}.`);
}
