import type { Authorized } from "../../auth/authorize.ts";
import type { Services } from "../../auth/services.ts";
import { ServiceError } from "../../base/errors.ts";
import { MAX_PART_LIST_BYTES } from "../../s3/body.ts";
import { checksumElements, multipartEtag } from "../../s3/checksum.ts";
import type { WriteConditions } from "../../s3/conditions.ts";
import { readPutConditions } from "../../s3/conditions.ts";
import {
  checkChecksumClaims,
  checkSizeClaim,
  checksumOfParts,
  matchParts,
  type NamedPart,
  type ObjectClaims,
  parsePartList,
  readObjectClaims,
} from "../../s3/multipart.ts";
import type { ObjectInfo, Upload } from "../../s3/object.ts";
import { MAX_PARTS } from "../../s3/values.ts";
import { xmlReply } from "../../s3/xml.ts";
import { readXmlBody } from "../../s3/xml-body.ts";
import { requireFeature } from "../../storage/store.ts";
import { objectEncryptionHeaders } from "../encryption.ts";
import type { Handler } from "../handler.ts";
import { objectUrl } from "../handler.ts";
import { confirmWrite } from "../objects/write.ts";
import { checkMayWrite, findUpload, noSuchUpload, uploadIdOf } from "./uploads.ts";

interface CompletionRequest {
  readonly parts: readonly NamedPart[];
  readonly claims: ObjectClaims;
  readonly conditions: WriteConditions | undefined;
}

export const completeMultipartUpload: Handler = async (call, services) => {
  const { request } = call;
  const claims = readObjectClaims(request.headers);
  const conditions = readPutConditions(request.headers);
  if (conditions) requireFeature(services.store, "conditionalComplete");
  const requested = { parts: await readPartList(call), claims, conditions };

  const object = (await complete(call, services, requested)) ?? (await findEarlierResult(call, services, requested));
  await confirmWrite(call, services);
  return xmlReply(
    "CompleteMultipartUploadResult",
    {
      Location: objectUrl(request, services),
      Bucket: request.bucket,
      Key: request.key,
      ETag: `"${object.etag}"`,
      ...checksumElements(object.checksum),
    },
    objectEncryptionHeaders(call, services, object),
  );
};

/** In this call alone, the checksum headers describe the object and not the body. */
async function readPartList({ request, payload }: Authorized): Promise<NamedPart[]> {
  const headers = new Map([...request.headers].filter(([name]) => !name.startsWith("x-amz-checksum-")));
  const call = { request: { ...request, headers }, payload };
  return parsePartList(await readXmlBody(call, "CompleteMultipartUpload", MAX_PART_LIST_BYTES));
}

/** Returns `undefined` if the upload no longer exists, or disappears while this runs. */
async function complete(
  call: Authorized,
  services: Services,
  requested: CompletionRequest,
): Promise<ObjectInfo | undefined> {
  const upload = await findUpload(call, services);
  if (!upload) return undefined;
  await checkMayWrite(call, upload);
  try {
    return await assemble(call, services, requested, upload);
  } catch (error) {
    if (error instanceof ServiceError && error.code === "NoSuchUpload") return undefined;
    throw error;
  }
}

async function assemble(
  { scope, kmsKeys }: Authorized,
  { store }: Services,
  requested: CompletionRequest,
  upload: Upload,
) {
  const { location } = scope.bucket;
  const { claims, conditions } = requested;
  const parts = matchParts(
    requested.parts,
    await store.listParts(location, upload, { after: 0, limit: MAX_PARTS }),
    upload,
  );
  const size = parts.reduce((sum, part) => sum + part.size, 0);
  const checksum = checksumOfParts(parts, upload, claims);
  checkSizeClaim(claims, size);
  checkChecksumClaims(claims, checksum);

  const completion = { parts, etag: multipartEtag(parts), checksum, conditions, kmsKeys };
  return { ...(await store.completeUpload(location, upload, completion)), checksum };
}

/**
 * An SDK retries the call if the response was lost, and S3 then succeeds again. So do we, as long as the key still
 * holds the object that this upload made from the listed parts. Equal bytes from another upload may have other
 * metadata.
 */
async function findEarlierResult(
  call: Authorized,
  { store }: Services,
  requested: CompletionRequest,
): Promise<ObjectInfo> {
  const { parts, claims } = requested;
  const object = await store.head(call.scope.bucket.location, call.request.key);
  if (object?.uploadId !== uploadIdOf(call) || object.etag !== multipartEtag(parts)) throw noSuchUpload();
  checkSizeClaim(claims, object.size);
  if (!object.checksum && (claims.checksum || claims.type)) {
    throw new ServiceError(
      "InvalidRequest",
      `The upload is complete already, and the ${store.name} store has no checksum to check the request's against.`,
    );
  }
  checkChecksumClaims(claims, object.checksum);
  return object;
}
