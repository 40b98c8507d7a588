import { adminClient } from "./admin.js";
import { createBucket, setUserPolicy, uniqueName } from "./provision.js";
import { s3Client } from "./sdk.js";

export const INVALID = { status: 400, code: "InvalidArgument" };
export const DISABLED = { status: 400, code: "KMS.DisabledException" };

export function createKmsKey(server) {
  return adminClient(server).post("/v1/s3/kms-keys", { id: uniqueName("key") });
}

export function setKeyStatus(server, { id }, status) {
  return adminClient(server).patch(`/v1/s3/kms-keys/${id}`, { status });
}

/** A statement for a user policy. */
export function keyStatement({ arn }, fields = {}) {
  return { Effect: "Allow", Action: ["kms:GenerateDataKey", "kms:Decrypt"], Resource: arn, ...fields };
}

/** An SDK that signs every request with the long-lived key. */
export function directClient(server, { key }) {
  return s3Client(server, key, { disableS3ExpressSessionAuth: true });
}

/** An SDK that signs every request with the very session that CreateSession has answered with. */
export function sessionClient(server, { Credentials: { AccessKeyId, SecretAccessKey, SessionToken } }) {
  const key = { accessKeyId: AccessKeyId, secretAccessKey: SecretAccessKey, sessionToken: SessionToken };
  return directClient(server, { key });
}

/** Sets the bucket's default to this named key, or without one to AES256. */
export function setDefault({ server, name, owner }, key) {
  const byDefault = { SSEAlgorithm: key ? "aws:kms" : "AES256", KMSMasterKeyID: key?.id };
  const ServerSideEncryptionConfiguration = { Rules: [{ ApplyServerSideEncryptionByDefault: byDefault }] };
  return directClient(server, owner).putBucketEncryption({ Bucket: name, ServerSideEncryptionConfiguration });
}

/** A bucket whose default is a new named key. `s3` is its owner's SDK, and `echo` what answers under the key say. */
export async function createKmsBucket(server) {
  const [bucket, key] = await Promise.all([createBucket(server), createKmsKey(server)]);
  await setUserPolicy(server, bucket.owner, keyStatement(key));
  await setDefault(bucket, key);
  const echo = { ServerSideEncryption: "aws:kms", SSEKMSKeyId: key.arn, BucketKeyEnabled: true };
  return { bucket, Bucket: bucket.name, key, echo, s3: s3Client(server, bucket.owner.key) };
}

export function contextOf(name, { account = "000000000000", more } = {}) {
  const arn = `arn:aws:s3express:us-east-1:${account}:bucket/${name}`;
  return Buffer.from(JSON.stringify({ "aws:s3express:arn": arn, ...more })).toString("base64");
}
