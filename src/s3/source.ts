import { ServiceError } from "../base/errors.ts";
import { percentDecode, splitOnce } from "../base/target.ts";
import type { Address } from "./address.ts";
import { checkBucketName, checkKey, isDirectoryBucket } from "./names.ts";
import type { S3Request } from "./request.ts";

/** `BUCKET/KEY`, percent-encoded, with or without a leading slash. */
export function readCopySource(request: S3Request): Address {
  const [bucket, key] = splitOnce(readPath(request, "x-amz-copy-source").replace(/^\//, ""), "/");
  checkBucketName(bucket);
  return checked({ bucket, key }, "x-amz-copy-source");
}

/** A key in the request's own bucket. */
export function readRenameSource(request: S3Request): Address {
  const { bucket } = request;
  const path = readPath(request, "x-amz-rename-source");
  const key = isDirectoryBucket(bucket) ? keyInDirectoryBucket(path, bucket) : keyInOrdinaryBucket(path, bucket);
  return checked({ bucket, key }, "x-amz-rename-source");
}

/** Clients differ in whether they put a slash and the bucket's name before the key, and S3 takes every form. */
function keyInDirectoryBucket(path: string, bucket: string): string {
  const relative = path.replace(/^\//, "");
  return relative.startsWith(`${bucket}/`) ? relative.slice(bucket.length + 1) : relative;
}

/** Here a key may well start with the bucket's name or with a slash, so the only forms are `KEY` and `/BUCKET/KEY`. */
function keyInOrdinaryBucket(path: string, bucket: string): string {
  if (!path.startsWith("/")) return path;
  if (path.startsWith(`/${bucket}/`)) return path.slice(bucket.length + 2);
  throw new ServiceError("InvalidArgument", `In this bucket, x-amz-rename-source must be KEY or /${bucket}/KEY.`);
}

function readPath({ headers }: S3Request, name: string): string {
  const value = headers.get(name) ?? "";
  if (value.includes("?versionId=")) throw new ServiceError("NotImplemented", "Objects have no versions.");
  return percentDecode(value);
}

function checked(address: Address, header: string): Address {
  if (address.key === "") throw new ServiceError("InvalidArgument", `${header} must name an object, as BUCKET/KEY.`);
  checkKey(address.key, address.bucket);
  return address;
}
