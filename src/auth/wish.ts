import { ServiceError } from "../base/errors.ts";
import { type EncryptionWish, kmsKeyNeeded, readEncryptionWish } from "../s3/encryption.ts";
import { checkKey } from "../s3/names.ts";
import type { S3Request } from "../s3/request.ts";
import { SESSION_MODES, type SessionMode } from "../token/session.ts";

/** What a request asks for. Only CreateSession can have the headers that ask for a mode and a prefix. */
export interface Wish {
  readonly mode: SessionMode | undefined;
  readonly prefix: string | undefined;
  readonly encryption: EncryptionWish;
}

/** This is what SDKs ask for by themselves. */
export function isAutomatic({ mode, prefix }: Wish): boolean {
  return mode === undefined && prefix === undefined;
}

export function readWish({ headers, parameters, bucket }: S3Request): Wish {
  const asked = headers.get("x-amz-create-session-mode");
  const mode = SESSION_MODES.find((known) => known === asked);
  if (asked !== undefined && !mode) {
    throw new ServiceError("InvalidArgument", "x-amz-create-session-mode must be ReadOnly or ReadWrite.");
  }

  const prefix = headers.get("x-bucketpass-prefix");
  // An empty header is most likely a variable that was not set. Taking it for "no prefix" would open the whole bucket.
  if (prefix === "") {
    throw new ServiceError("InvalidArgument", "x-bucketpass-prefix is empty. Fill it or leave it out.");
  }
  // The last segment may go on, as "a/." does in "a/.env", so its final dot is no dot segment.
  if (prefix !== undefined) checkKey(prefix.replace(/\.$/, "_"), bucket);

  const encryption = readEncryptionWish(headers, bucket);
  // As on AWS, CreateSession must name the key, while a write may leave it to the bucket.
  if (parameters.has("session") && encryption.algorithm === "aws:kms" && !encryption.key) throw kmsKeyNeeded();
  return { mode, prefix, encryption };
}
