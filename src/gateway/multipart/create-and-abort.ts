import { ServiceError } from "../../base/errors.ts";
import { floorToSecond } from "../../base/time.ts";
import { readUploadChecksum } from "../../s3/upload-checksum.ts";
import { readTime } from "../../s3/values.ts";
import { xmlReply } from "../../s3/xml.ts";
import { encryptionHeaders } from "../encryption.ts";
import type { Handler } from "../handler.ts";
import { newObjectSettings } from "../new-object.ts";
import { abortDateHeader, findUpload, noSuchUpload } from "./upload.ts";

export const createMultipartUpload: Handler = async (call, services) => {
  const { request, access, kmsKeys } = call;
  const settings = newObjectSettings(call);
  const checksum = readUploadChecksum(request.headers);
  if (settings.kmsKeyId !== undefined) await kmsKeys(settings.kmsKeyId);

  const upload = await services.store.createUpload(access.bucket.location, request.key, { ...settings, checksum });
  return xmlReply(
    "InitiateMultipartUploadResult",
    { Bucket: request.bucket, Key: request.key, UploadId: upload.id },
    {
      ...abortDateHeader(upload, services),
      ...encryptionHeaders(call, services, upload.kmsKeyId),
      ...(checksum && { "x-amz-checksum-algorithm": checksum.algorithm, "x-amz-checksum-type": checksum.type }),
    },
  );
};

export const abortMultipartUpload: Handler = async (call, services) => {
  const initiatedAt = readTime(call.request.headers, "x-amz-if-match-initiated-time");
  const upload = await findUpload(call, services);
  if (upload) {
    if (initiatedAt !== undefined && floorToSecond(initiatedAt) !== floorToSecond(upload.createdAt)) {
      throw new ServiceError("PreconditionFailed", "The upload began at another time than the request names.");
    }
    await services.store.abortUpload(call.access.bucket.location, upload);
  } else if (initiatedAt === undefined) {
    // S3 takes a missing upload as aborted only when the request has that condition.
    throw noSuchUpload();
  }
  return { status: 204, headers: {} };
};
