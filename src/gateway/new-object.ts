import type { Authorized } from "../auth/authorize.ts";
import { ServiceError } from "../base/errors.ts";
import { isExisting } from "../db/locations.ts";
import { readPutConditions } from "../s3/condition-headers.ts";
import { headersToStore } from "../s3/metadata.ts";
import { storageClassOf } from "../s3/names.ts";
import type { ObjectSettings } from "../s3/object.ts";
import type { WriteConditions } from "../s3/write-conditions.ts";
import { requireFeature } from "../storage/features.ts";
import { writingKeyId } from "./encryption.ts";
import type { HandlerServices } from "./handler.ts";

/**
 * What a request settles about the object that it makes. The ACLs that grant nothing are accepted, because rclone sends
 * `private` by default, but they take nothing away either: in a public-read bucket the object is public all the same.
 */
export function newObjectSettings({ request, access }: Authorized): ObjectSettings {
  const { headers, bucket } = request;
  if (!["private", "bucket-owner-full-control"].includes(headers.get("x-amz-acl") ?? "private")) {
    throw new ServiceError(
      "NotImplemented",
      "Objects have no ACLs: the bucket decides who may read them. Leave x-amz-acl out.",
    );
  }
  const storageClass = storageClassOf(bucket);
  if ((headers.get("x-amz-storage-class") ?? storageClass) !== storageClass) {
    throw new ServiceError("InvalidStorageClass", `The only storage class of this bucket is ${storageClass}.`);
  }
  return { headers: headersToStore(headers), kmsKeyId: writingKeyId(access) };
}

/** The conditions on the object that a PUT or a copy would replace, if the store can hold to them. */
export function putConditions({ request }: Authorized, { store }: HandlerServices): WriteConditions | undefined {
  const conditions = readPutConditions(request.headers);
  if (conditions?.ifMatch) requireFeature(store, "putIfMatch");
  if (conditions?.ifNoneMatch) requireFeature(store, "putIfAbsent");
  return conditions;
}

/**
 * A bucket can be deleted while a body arrives. The object is then out of everyone's reach, and must not be
 * acknowledged. In a location that an admin chose it stays within theirs, and may have replaced an object of theirs.
 */
export async function confirmWrite(call: Authorized, { store }: HandlerServices): Promise<void> {
  if (isExisting(call.access.bucket.location) || (await call.bucketStillExists())) return;
  await store.delete(call.access.bucket.location, call.request.key);
  throw new ServiceError("NoSuchBucket", "The bucket was deleted while the object was being written.");
}
