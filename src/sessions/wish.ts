import { ServiceError } from "../base/errors.ts";
import { checkKey } from "../s3/names.ts";
import type { S3Request } from "../s3/request.ts";
import { SESSION_MODES, type SessionMode } from "../token/session.ts";

/** What a CreateSession request asks for. */
export interface Wish {
  readonly mode: SessionMode | undefined;
  readonly prefix: string | undefined;
}

export function readWish({ headers, bucket }: S3Request): Wish {
  const asked = headers.get("x-amz-create-session-mode");
  const mode = SESSION_MODES.find((known) => known === asked);
  if (asked !== undefined && !mode) {
    throw new ServiceError("InvalidArgument", "x-amz-create-session-mode must be ReadOnly or ReadWrite.");
  }

  const prefix = headers.get("x-bucketpass-prefix");
  // An empty header is most likely a variable that was not set. Taking it for "no prefix" would open the whole bucket.
  if (prefix === "")
    throw new ServiceError("InvalidArgument", "x-bucketpass-prefix is empty. Fill it or leave it out.");
  // The last segment may go on, as "a/." does in "a/.env", so its final dot is no dot segment.
  if (prefix !== undefined) checkKey(prefix.replace(/\.$/, "_"), bucket);
  return { mode, prefix };
}
