import type { Authorized } from "../auth/authorize.ts";
import type { Services } from "../auth/services.ts";
import { bucketArn, encryptionContext, kmsKeyArn } from "../s3/encryption.ts";
import type { ObjectInfo } from "../s3/object.ts";
import type { S3Request } from "../s3/request.ts";
import { requireFeature } from "../storage/store.ts";
import type { Scope } from "../token/scope.ts";
import { regionOf } from "./handler.ts";

const HEADER = "x-amz-server-side-encryption";

/** The KMS key that new objects are encrypted with, or `undefined` for AES256. */
export function writingKeyId({ encryption }: Scope): string | undefined {
  return encryption.algorithm === "aws:kms" ? encryption.kmsKeyId : undefined;
}

/** Refuses a request for encryption that the store cannot perform. */
export function checkStoreEncrypts({ headers }: S3Request, { store }: Pick<Services, "store">): void {
  const asked = headers.get(HEADER);
  if (asked !== undefined) requireFeature(store, asked === "aws:kms" ? "kms" : "encryption");
}

/** The response headers for a stored object's encryption, if that is known. */
export function objectEncryptionHeaders(
  call: Authorized,
  services: Services,
  info: ObjectInfo,
): Record<string, string> {
  return info.encryptionUnconfirmed ? {} : encryptionHeaders(call, services, info.kmsKeyId);
}

/** The response headers for a write's encryption. There are none if the store does not encrypt. */
export function encryptionHeaders(
  { request, scope }: Authorized,
  services: Services,
  kmsKeyId: string | undefined,
): Record<string, string> {
  if (kmsKeyId === undefined) return services.store.features.has("encryption") ? { [HEADER]: "AES256" } : {};
  const region = regionOf(request, services);
  const { account, name } = scope.bucket;
  return {
    [HEADER]: "aws:kms",
    [`${HEADER}-aws-kms-key-id`]: kmsKeyArn(region, account, kmsKeyId),
    [`${HEADER}-bucket-key-enabled`]: "true",
    [`${HEADER}-context`]: encryptionContext(bucketArn(region, account, name)),
  };
}
