import { ServiceError } from "../base/errors.ts";
import type { S3Request } from "../s3/request.ts";

const HEADER = "x-amz-server-side-encryption";

/** True of every object: the disk store encrypts with AES-256-GCM, and so does R2, by itself. */
export const ENCRYPTION_HEADERS = { [HEADER]: "AES256" };

export function checkEncryption({ headers }: S3Request): void {
  const asked = headers.get(HEADER) ?? "AES256";
  if (asked === "AES256") return;
  if (asked.startsWith("aws:kms")) throw new ServiceError("NotImplemented", `${asked} is not supported. Use AES256.`);
  throw new ServiceError("InvalidArgument", `${HEADER} must be AES256.`);
}
