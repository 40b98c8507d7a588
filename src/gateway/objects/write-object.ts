import type { Authorized } from "../../auth/authorize.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Reply } from "../../base/http.ts";
import { MAX_WRITE_BYTES, openBody } from "../../s3/body.ts";
import { checksumHeaders, partChecksumHeaders } from "../../s3/checksum.ts";
import { hasUserMetadata } from "../../s3/metadata.ts";
import type { ObjectInfo } from "../../s3/object.ts";
import { readWholeNumber } from "../../s3/values.ts";
import { requireFeature } from "../../storage/features.ts";
import type { PutOptions } from "../../storage/store.ts";
import { encryptionHeaders } from "../encryption.ts";
import type { Handler, HandlerServices } from "../handler.ts";
import { confirmWrite, newObjectSettings, putConditions } from "../new-object.ts";

export const putObject: Handler = async (call, services) => {
  const { request, payload, access, kmsKeys } = call;
  const options = { ...newObjectSettings(call), conditions: putConditions(call, services), kmsKeys };
  const offset = readWholeNumber(request.headers, "x-amz-write-offset-bytes");
  if (offset !== undefined) return append(call, services, offset, options);

  const body = openBody(request, payload, MAX_WRITE_BYTES);
  const info = await services.store.put(access.bucket.location, request.key, body, options);
  await confirmWrite(call, services);
  return written(call, services, info, checksumHeaders(body.checksum()));
};

async function append(call: Authorized, services: HandlerServices, offset: number, options: PutOptions) {
  const { request, payload, access } = call;
  const { store } = services;
  requireFeature(store, "append");
  const body = openBody(request, payload, MAX_WRITE_BYTES);
  if (body.size === 0) throw new ServiceError("InvalidRequest", "The body of an append cannot be empty.");
  // An object keeps the metadata that it was made with, so an append must not seem to change it.
  if (hasUserMetadata(options.headers) && (await store.head(access.bucket.location, request.key))?.size === offset) {
    throw new ServiceError("InvalidRequest", "An append to an existing object cannot have x-amz-meta- headers.");
  }

  const info = await store.append(access.bucket.location, request.key, offset, body, options);
  await confirmWrite(call, services);
  const headers = { ...partChecksumHeaders(body.checksum()), "x-amz-object-size": String(info.size) };
  return written(call, services, info, headers);
}

function written(call: Authorized, services: HandlerServices, info: ObjectInfo, headers: Reply["headers"]): Reply {
  const encryption = encryptionHeaders(call, services, info.kmsKeyId);
  return { status: 200, headers: { etag: `"${info.etag}"`, ...headers, ...encryption } };
}
