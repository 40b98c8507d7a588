import { ServiceError } from "../../base/errors.ts";
import type { Location } from "../../s3/object.ts";
import { isAddressable } from "./client.ts";
import { UPSTREAM_BUCKET_NAME } from "./config.ts";

const MAX_NAME_BYTES = 1024;

/** New buckets' objects and the store's own records are under this prefix. */
export const RESERVED_ROOT = ".bucketpass/";
export const RECORDS_ROOT = `${RESERVED_ROOT}uploads/`;

/** Matches the reserved prefix in every spelling that a store on a file system might treat as the same. */
const RESERVED = /^\.bucketpass[/\\]/i;

/** An object in the upstream. */
export interface Address {
  readonly bucket: string;
  readonly name: string;
}

/** Joins a location's prefix and a key, and refuses a key that could address anything outside the location. */
export function addressOf(location: Location, key: string): Address {
  checkLocation(location);
  const { bucket, prefix } = location;
  const name = prefix + key;
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    const limit = MAX_NAME_BYTES - Buffer.byteLength(prefix);
    throw new ServiceError("KeyTooLongError", `In this bucket a key may have ${limit} bytes at most.`);
  }
  if (key === "" || !isAddressable(name)) {
    throw new ServiceError(
      "InvalidArgument",
      'In this bucket a key cannot contain NUL, or "." or ".." between slashes or backslashes.',
    );
  }
  if (isForbidden(location, name)) {
    throw new ServiceError("InvalidArgument", `In this bucket a key cannot start with a slash or "${RESERVED_ROOT}".`);
  }
  return { bucket, name };
}

/** Whether an upstream name belongs to a key that `addressOf` accepts. */
export function isKeyName(location: Location, name: string): boolean {
  return name !== location.prefix && isKeyPrefix(location, name) && isAddressable(name);
}

/** Whether the name of a valid key could begin with this text. */
export function isKeyPrefix(location: Location, text: string): boolean {
  const fits = text.startsWith(location.prefix) && Buffer.byteLength(text) <= MAX_NAME_BYTES;
  return fits && isAddressable(`${text}x`) && !isForbidden(location, text);
}

/** Whether this text is a prefix of the reserved names. It may be a prefix of ordinary keys as well. */
export function isPrefixOfReserved({ prefix }: Location, text: string): boolean {
  return prefix === "" && RESERVED_ROOT.startsWith(text.toLowerCase());
}

/**
 * The admin API has already refused bad locations. They are checked again because all isolation between buckets depends
 * on them.
 */
export function checkLocation({ bucket, prefix }: Location): void {
  const isFolder = prefix === "" || (prefix.endsWith("/") && isAddressable(prefix));
  const holdsRecords = prefix === RESERVED_ROOT || prefix.startsWith(RECORDS_ROOT);
  if (isFolder && !holdsRecords && (bucket === "" || UPSTREAM_BUCKET_NAME.test(bucket))) return;
  throw new ServiceError("NotImplemented", "The upstream store cannot reach the location of this bucket.");
}

/**
 * Only a location without a prefix could reach these names. A store that drops a leading slash would read "/" as the
 * bucket itself, and "/.bucketpass/" as the reserved prefix.
 */
function isForbidden({ prefix }: Location, name: string): boolean {
  return prefix === "" && (RESERVED.test(name) || /^[/\\]/.test(name));
}
