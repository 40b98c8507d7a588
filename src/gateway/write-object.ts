import { ServiceError } from "../base/errors.ts";
import { openBody } from "../s3/body.ts";
import { checksumHeaders } from "../s3/checksum.ts";
import { headersToStore } from "../s3/metadata.ts";
import { storageClassOf } from "../s3/names.ts";
import type { S3Request } from "../s3/request.ts";
import { checkEncryption, ENCRYPTION_HEADERS } from "./encryption.ts";
import type { Handler } from "./handler.ts";

const MAX_PUT_BYTES = 5 * 1024 ** 3;

export const putObject: Handler = async ({ request, payload, access }, { store }) => {
  checkWriteSettings(request);
  const headers = headersToStore(request.headers);
  const body = openBody(request, payload, MAX_PUT_BYTES);
  const { etag } = await store.put(access.bucket.location, request.key, body, { headers });
  return { status: 200, headers: { etag: `"${etag}"`, ...checksumHeaders(body.checksum()), ...ENCRYPTION_HEADERS } };
};

export const deleteObject: Handler = async ({ request, access }, { store }) => {
  await store.delete(access.bucket.location, request.key);
  return { status: 204, headers: {} };
};

/** Accepts the settings that describe what happens to every object anyway, and refuses the rest. */
function checkWriteSettings(request: S3Request): void {
  checkEncryption(request);
  if (!["private", "bucket-owner-full-control"].includes(request.headers.get("x-amz-acl") ?? "private")) {
    throw new ServiceError("NotImplemented", "Objects have no ACLs. Leave x-amz-acl out, or set it to private.");
  }
  const storageClass = storageClassOf(request.bucket);
  if ((request.headers.get("x-amz-storage-class") ?? storageClass) !== storageClass) {
    throw new ServiceError("InvalidStorageClass", `The only storage class of this bucket is ${storageClass}.`);
  }
}
