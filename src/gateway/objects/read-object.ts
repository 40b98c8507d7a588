import { ServiceError } from "../../base/errors.ts";
import type { Reply } from "../../base/http.ts";
import { checksumHeaders } from "../../s3/checksum.ts";
import { headersToSend } from "../../s3/metadata.ts";
import { isDirectoryBucket, storageClassOf } from "../../s3/names.ts";
import type { ObjectInfo } from "../../s3/object.ts";
import { judgeRead, satisfiesIfRange } from "../../s3/preconditions.ts";
import { parseRange, type RangeRequest, resolveRange } from "../../s3/range.ts";
import type { S3Request } from "../../s3/request.ts";
import type { Authorized } from "../../sessions/authorize.ts";
import type { StoredObject } from "../../storage/store.ts";
import { encryptionHeaders } from "../encryption.ts";
import type { Handler, HandlerServices } from "../handler.ts";

export const getObject: Handler = async (call, services) => {
  const { request, access, kmsKeys } = call;
  const { store } = services;
  const { location } = access.bucket;
  let range = parseRange(request.headers.get("range"));
  let object = await store.get(location, request.key, range, kmsKeys);
  if (object && range && !satisfiesIfRange(request.headers, object.info)) {
    await discard(object);
    range = undefined;
    object = await store.get(location, request.key, undefined, kmsKeys);
  }
  if (!object) throw noSuchKey();

  // Conditions are judged on the version that was opened, so that no write can come between the two.
  try {
    const reply = describe(call, services, object.info, range);
    if (reply.status !== 304) return { ...reply, body: object.body };
    await discard(object);
    return reply;
  } catch (error) {
    await discard(object);
    throw error;
  }
};

export const headObject: Handler = async (call, services) => {
  const { request, access } = call;
  const info = await services.store.head(access.bucket.location, request.key);
  if (!info) throw noSuchKey();
  const range = satisfiesIfRange(request.headers, info) ? parseRange(request.headers.get("range")) : undefined;
  return describe(call, services, info, range);
};

/** The status and headers that GET and HEAD share. */
function describe(
  call: Authorized,
  services: HandlerServices,
  info: ObjectInfo,
  asked: RangeRequest | undefined,
): Reply {
  const { request } = call;
  const validators = { etag: `"${info.etag}"`, "last-modified": new Date(info.modifiedAt).toUTCString() };
  if (judgeRead(request.headers, info) === "not-modified") {
    // A cache renews its copy from these, so RFC 9110, section 15.4.5, requires them.
    const freshness = Object.entries(info.headers).filter(([name]) => name === "cache-control" || name === "expires");
    return { status: 304, headers: { ...Object.fromEntries(freshness), ...validators } };
  }

  const headers = {
    ...headersToSend(info.headers),
    ...validators,
    ...encryptionHeaders(call, services, info.kmsKeyId),
    ...(isDirectoryBucket(request.bucket) && { "x-amz-storage-class": storageClassOf(request.bucket) }),
    "accept-ranges": "bytes",
  };
  if (!asked) {
    const checksum = wantsChecksum(request) ? info.checksum : undefined;
    return { status: 200, headers: { ...headers, ...checksumHeaders(checksum), "content-length": String(info.size) } };
  }

  const range = resolveRange(asked, info.size);
  if (!range) {
    throw new ServiceError("InvalidRange", `The range selects none of the object's ${info.size} bytes.`, {
      headers: { "content-range": `bytes */${info.size}` },
    });
  }
  const contentRange = `bytes ${range.offset}-${range.offset + range.length - 1}/${info.size}`;
  return {
    status: 206,
    headers: { ...headers, "content-range": contentRange, "content-length": String(range.length) },
  };
}

function wantsChecksum({ headers }: S3Request): boolean {
  const mode = headers.get("x-amz-checksum-mode");
  if (mode === undefined || mode.toUpperCase() === "ENABLED") return mode !== undefined;
  throw new ServiceError("InvalidArgument", "x-amz-checksum-mode must be ENABLED.");
}

async function discard({ body }: StoredObject): Promise<void> {
  if (!(body instanceof Uint8Array)) await body.cancel();
}

function noSuchKey(): ServiceError {
  return new ServiceError("NoSuchKey", "The specified key does not exist.");
}
