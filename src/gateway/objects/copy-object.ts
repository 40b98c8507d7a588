import type { Authorized } from "../../auth/authorize.ts";
import { ServiceError } from "../../base/errors.ts";
import { checksumElements, readAlgorithmWish } from "../../s3/checksum.ts";
import { readChoice } from "../../s3/values.ts";
import { xmlReply } from "../../s3/xml.ts";
import { encryptionHeaders } from "../encryption.ts";
import type { Handler } from "../handler.ts";
import { confirmWrite, newObjectSettings, putConditions } from "../new-object.ts";
import { copyFromSource } from "./source.ts";

/** Each of these gives a reason to copy an object onto itself. */
const CHANGES = ["x-amz-checksum-algorithm", "x-amz-server-side-encryption", "x-amz-storage-class"];

export const copyObject: Handler = async (call, services, audit) => {
  const { request, access, kmsKeys } = call;
  const settings = newObjectSettings(call);
  const conditions = putConditions(call, services);
  const algorithm = readAlgorithmWish(request.headers);
  const replaces = readChoice(request.headers, "x-amz-metadata-directive", ["COPY", "REPLACE"]) === "REPLACE";
  // No object has tags or annotations, so either choice leaves the copy with none, as was asked.
  readChoice(request.headers, "x-amz-tagging-directive", ["COPY", "REPLACE"]);
  readChoice(request.headers, "x-amz-object-annotation-directive", ["COPY", "EXCLUDE"]);

  const copy = await copyFromSource(call, services, audit, async (source) => {
    if (!replaces) checkChangesSomething(call);
    const body = source.body(algorithm ?? source.info.checksum?.algorithm);
    const headers = replaces ? settings.headers : source.info.headers;
    const options = { ...settings, headers, conditions, kmsKeys };
    const info = await services.store.put(access.bucket.location, request.key, body, options);
    return { ...info, checksum: body.checksum() };
  });
  await confirmWrite(call, services);
  return xmlReply(
    "CopyObjectResult",
    {
      LastModified: new Date(copy.modifiedAt).toISOString(),
      ETag: `"${copy.etag}"`,
      ...checksumElements(copy.checksum),
    },
    encryptionHeaders(call, services, copy.kmsKeyId),
  );
};

function checkChangesSomething({ request, source }: Authorized): void {
  const isOntoItself = source?.access.bucket.name === request.bucket && source.key === request.key;
  if (!isOntoItself || CHANGES.some((name) => request.headers.has(name))) return;
  throw new ServiceError(
    "InvalidRequest",
    "A copy of an object onto itself must change its metadata, checksum algorithm or encryption.",
  );
}
