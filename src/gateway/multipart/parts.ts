import type { Authorized } from "../../auth/authorize.ts";
import { ServiceError } from "../../base/errors.ts";
import { MAX_WRITE_BYTES, openBody } from "../../s3/body.ts";
import { checksumHeader, partChecksumElements, partChecksumHeaders } from "../../s3/checksum.ts";
import { withComputedChecksum } from "../../s3/computed-checksum.ts";
import type { Upload, VerifiedBody } from "../../s3/object.ts";
import { readPartNumber } from "../../s3/values.ts";
import { xmlReply } from "../../s3/xml.ts";
import { encryptionHeaders } from "../encryption.ts";
import type { Handler, HandlerServices } from "../handler.ts";
import { copyFromSource } from "../objects/source.ts";
import { checkMayWrite, findUpload, noSuchUpload } from "./upload.ts";

export const uploadPart: Handler = async (call, services) => {
  const { request, access, kmsKeys } = call;
  const number = readPartNumber(request.parameters);
  const upload = await writableUpload(call, services);
  const body = openPartBody(call, upload);
  const { etag, checksum } = await services.store.putPart(access.bucket.location, upload, number, body, kmsKeys);
  const encryption = encryptionHeaders(call, services, upload.kmsKeyId);
  return { status: 200, headers: { etag: `"${etag}"`, ...partChecksumHeaders(checksum), ...encryption } };
};

export const uploadPartCopy: Handler = async (call, services, audit) => {
  const { request, access, kmsKeys } = call;
  const number = readPartNumber(request.parameters);
  const upload = await writableUpload(call, services);
  const { etag, modifiedAt, checksum } = await copyFromSource(call, services, audit, (source) =>
    services.store.putPart(access.bucket.location, upload, number, source.body(upload.checksum?.algorithm), kmsKeys),
  );
  return xmlReply(
    "CopyPartResult",
    { LastModified: new Date(modifiedAt).toISOString(), ETag: `"${etag}"`, ...partChecksumElements(checksum) },
    encryptionHeaders(call, services, upload.kmsKeyId),
  );
};

async function writableUpload(call: Authorized, services: HandlerServices): Promise<Upload> {
  const upload = await findUpload(call, services);
  if (!upload) throw noSuchUpload();
  await checkMayWrite(call, upload);
  return upload;
}

/** Every part gets a checksum of the upload's algorithm: the client's own, or ours if it sends none, as a browser does. */
function openPartBody({ request, payload }: Authorized, upload: Upload): VerifiedBody {
  const body = openBody(request, payload, MAX_WRITE_BYTES);
  if (!upload.checksum) return body;

  const { algorithm } = upload.checksum;
  const inHeader = body.checksum();
  const sent = inHeader ? checksumHeader(inHeader.algorithm) : request.headers.get("x-amz-trailer")?.toLowerCase();
  if (sent === undefined) return withComputedChecksum(body, algorithm);
  if (sent === checksumHeader(algorithm)) return body;
  throw new ServiceError(
    "InvalidRequest",
    `The upload's checksum algorithm is ${algorithm}, and the part has ${sent}.`,
  );
}
