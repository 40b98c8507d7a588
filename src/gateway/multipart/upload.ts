import type { Authorized } from "../../auth/authorize.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Upload } from "../../s3/object.ts";
import { writingKeyId } from "../encryption.ts";
import type { HandlerServices } from "../handler.ts";

/** An upload ends with its lifetime, whenever the sweep comes to remove it. */
export function isLive({ createdAt }: Upload, { now, uploadLifetime }: HandlerServices): boolean {
  return now() < createdAt + uploadLifetime;
}

export function abortDateHeader({ createdAt }: Upload, { uploadLifetime }: HandlerServices): Record<string, string> {
  return { "x-amz-abort-date": new Date(createdAt + uploadLifetime).toUTCString() };
}

export function uploadIdOf({ request }: Authorized): string {
  return request.parameters.get("uploadId") ?? "";
}

/** Looks under the authorized bucket and key alone, so that an id is no way out of either. */
export async function findUpload(call: Authorized, services: HandlerServices): Promise<Upload | undefined> {
  const upload = await services.store.findUpload(call.access.bucket.location, call.request.key, uploadIdOf(call));
  return upload && isLive(upload, services) ? upload : undefined;
}

/**
 * A session writes with its own encryption and no other. A long-lived key has none of its own, as these calls have no
 * header to name one: it takes the upload's, if it may use that key.
 */
export async function checkMayWrite({ caller, access, kmsKeys }: Authorized, { kmsKeyId }: Upload): Promise<void> {
  if (caller.kind === "session" && writingKeyId(access) !== kmsKeyId) {
    const algorithm = kmsKeyId === undefined ? "AES256" : "aws:kms";
    const message = `The upload is encrypted with ${algorithm}, and the session with ${access.encryption.algorithm}.`;
    throw new ServiceError("InvalidRequest", message);
  }
  if (kmsKeyId !== undefined) await kmsKeys(kmsKeyId);
}

export function noSuchUpload(): ServiceError {
  return new ServiceError("NoSuchUpload", "This key has no such upload. It may be complete, aborted or expired.");
}
