import { ServiceError } from "../base/errors.ts";
import type { BucketRef, Encryption, Session } from "../token/session.ts";

/** What a review goes by. A validator sends this much of a session, and no more. */
export interface ReviewedClaims
  extends Pick<
    Session,
    "user" | "role" | "mode" | "prefix" | "encryption" | "automatic" | "choseEncryption" | "judged"
  > {
  readonly bucket: Pick<BucketRef, "id" | "name">;
}

/** The encryption that is granted today, as far as the token has it too. */
export function withinSealed(granted: Encryption, sealed: Encryption): Encryption {
  if (granted.kmsKeyId === sealed.kmsKeyId) return granted;
  if (sealed.algorithm === "AES256") return { algorithm: "AES256", kmsKeyId: undefined };
  throw new ServiceError("AccessDenied", "The session has ended, because the bucket no longer has its named key.");
}
