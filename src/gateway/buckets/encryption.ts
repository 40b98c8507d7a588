import type { ManagementCall } from "../../auth/management.ts";
import { noRight } from "../../auth/rights.ts";
import { ServiceError } from "../../base/errors.ts";
import {
  bucketKeysStayOn,
  type KmsKeyName,
  kmsKeyArn,
  parseEncryptionAlgorithm,
  parseKmsKey,
} from "../../s3/encryption.ts";
import { xmlReply } from "../../s3/xml.ts";
import { malformedXml, readXmlBody, type XmlNode } from "../../s3/xml-body.ts";
import { requireFeature } from "../../storage/features.ts";
import type { BucketHandler, BucketServices } from "../handler.ts";
import { regionOf } from "../region.ts";
import { bucketOf, MAX_BODY_BYTES, NO_CONTENT, OK } from "./call.ts";

const ROOT = "ServerSideEncryptionConfiguration";

export const getBucketEncryption: BucketHandler = async (call, services) => {
  requireFeature(services.store, "encryption");
  const { account, encryption } = bucketOf(call);
  const { algorithm, kmsKeyId } = encryption;
  const usesKey = algorithm === "aws:kms";
  const keyArn = usesKey ? kmsKeyArn(regionOf(call.request, services), account, kmsKeyId) : undefined;
  return xmlReply(ROOT, {
    Rule: {
      ApplyServerSideEncryptionByDefault: { SSEAlgorithm: algorithm, KMSMasterKeyID: keyArn },
      BucketKeyEnabled: usesKey,
    },
  });
};

export const putBucketEncryption: BucketHandler = async (call, services, audit) => {
  const key = readDefaultKey(await readXmlBody(call, ROOT, MAX_BODY_BYTES));
  audit.kms_key_id = key?.id;
  requireFeature(services.store, key ? "kms" : "encryption");
  if (key) await checkKey(call, key, services);
  await services.directory.buckets.setDefaultKey(bucketOf(call), key?.id);
  return OK;
};

/** Nothing is ever stored in the clear, so this only takes the default back to AES256. */
export const deleteBucketEncryption: BucketHandler = async (call, { directory }) => {
  await directory.buckets.setDefaultKey(bucketOf(call), undefined);
  return NO_CONTENT;
};

/** The named key that the configuration asks for, or `undefined` for AES256. */
function readDefaultKey(configuration: XmlNode | undefined): KmsKeyName | undefined {
  if (!configuration) throw malformedXml("it is empty");
  const rule = configuration.only("Rule").required("Rule");
  if (rule.optional("BlockedEncryptionTypes")) {
    throw new ServiceError("NotImplemented", "BlockedEncryptionTypes is not supported. SSE-C is always refused.");
  }
  rule.only("ApplyServerSideEncryptionByDefault", "BucketKeyEnabled");
  const bucketKey = rule.optional("BucketKeyEnabled")?.text.trim() ?? "true";
  if (bucketKey !== "true" && bucketKey !== "false") throw malformedXml("<BucketKeyEnabled> must be true or false");

  const byDefault = rule.required("ApplyServerSideEncryptionByDefault").only("SSEAlgorithm", "KMSMasterKeyID");
  const key = byDefault.optional("KMSMasterKeyID")?.text.trim() || undefined;
  if (parseEncryptionAlgorithm(byDefault.required("SSEAlgorithm").text.trim()) === "AES256") {
    if (key !== undefined) throw new ServiceError("InvalidArgument", "KMSMasterKeyID needs the SSEAlgorithm aws:kms.");
    return undefined;
  }
  if (bucketKey === "false") throw bucketKeysStayOn();
  return parseKmsKey(key);
}

/** As on AWS, choosing a key takes the right to use it. That comes first, so nobody else learns which keys exist. */
async function checkKey(call: ManagementCall, key: KmsKeyName, { directory, rights }: BucketServices): Promise<void> {
  const { account } = bucketOf(call);
  const { allowed, reason } = rights.decideKmsKey(call, account, key.id);
  if (!allowed) throw noRight(call.user, `kms:GenerateDataKey and kms:Decrypt on the key "${key.id}"`, reason);

  const found = await directory.kmsKeys.get(key.id).catch(noneIfMissing);
  if (found?.account !== account || (key.account ?? account) !== account) {
    throw new ServiceError("KMS.NotFoundException", `There is no key "${key.id}" in the bucket's account.`);
  }
  if (found.status !== "enabled") throw new ServiceError("KMS.DisabledException", `The key "${key.id}" is disabled.`);
}

function noneIfMissing(error: unknown): undefined {
  if (error instanceof ServiceError && error.code === "NoSuchKmsKey") return undefined;
  throw error;
}
