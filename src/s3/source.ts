import { ServiceError } from "../base/errors.ts";
import { percentDecode, splitOnce } from "../base/target.ts";
import type { Address } from "./address.ts";
import { checkBucketName, checkKey } from "./names.ts";
import type { S3Request } from "./request.ts";

/** `BUCKET/KEY`, percent-encoded, with or without a leading slash. */
export function readCopySource(request: S3Request): Address {
  const [bucket, key] = splitOnce(readPath(request, "x-amz-copy-source"), "/");
  checkBucketName(bucket);
  return checked({ bucket, key }, "x-amz-copy-source");
}

/** A key in the request's own bucket. Clients differ in whether they put a slash and the bucket's name before it. */
export function readRenameSource(request: S3Request): Address {
  const { bucket } = request;
  const path = readPath(request, "x-amz-rename-source");
  const key = path.startsWith(`${bucket}/`) ? path.slice(bucket.length + 1) : path;
  return checked({ bucket, key }, "x-amz-rename-source");
}

function readPath({ headers }: S3Request, name: string): string {
  const value = headers.get(name) ?? "";
  if (value.includes("?versionId=")) throw new ServiceError("NotImplemented", "Objects have no versions.");
  return percentDecode(value).replace(/^\//, "");
}

function checked(address: Address, header: string): Address {
  if (address.key === "") throw new ServiceError("InvalidArgument", `${header} must name an object, as BUCKET/KEY.`);
  checkKey(address.key, address.bucket);
  return address;
}
