import { adminClient } from "../../support/admin.js";
import { createUser, policyOf, setUserPolicy, statement } from "../../support/provision.js";
import { s3Client } from "../../support/sdk.js";
import { sendSigned } from "../../support/signing.js";

export const NAMES_THE_SETTING = /AWS_S3_DISABLE_EXPRESS_SESSION_AUTH=true/;

/** What AWS's own examples send to create a directory bucket. */
export const DIRECTORY_CONFIGURATION = {
  Location: { Type: "AvailabilityZone", Name: "local-az1" },
  Bucket: { Type: "Directory", DataRedundancy: "SingleAvailabilityZone" },
};

export const encryptionOf = (byDefault, more) => ({
  ServerSideEncryptionConfiguration: { Rules: [{ ApplyServerSideEncryptionByDefault: byDefault, ...more }] },
});

const Policy = JSON.stringify(policyOf(statement({ arn: "*" }, { Principal: { AWS: "999999999999" } })));
const CORSConfiguration = { CORSRules: [{ AllowedOrigins: ["https://app.test"], AllowedMethods: ["GET"] }] };

/** Every call on a bucket that exists, in an order in which each succeeds. A `lasting` one writes a setting. */
export const CALLS = [
  { name: "getBucketLocation", action: "GetBucketLocation" },
  { name: "putBucketPolicy", action: "PutBucketPolicy", lasting: true, input: { Policy } },
  { name: "getBucketPolicy", action: "GetBucketPolicy" },
  { name: "deleteBucketPolicy", action: "DeleteBucketPolicy", lasting: true },
  { name: "putBucketAcl", action: "PutBucketAcl", lasting: true, input: { ACL: "public-read" } },
  { name: "getBucketAcl", action: "GetBucketAcl" },
  { name: "putBucketCors", action: "PutBucketCORS", lasting: true, input: { CORSConfiguration } },
  { name: "getBucketCors", action: "GetBucketCORS" },
  { name: "deleteBucketCors", action: "PutBucketCORS", lasting: true },
  {
    name: "putBucketEncryption",
    action: "PutEncryptionConfiguration",
    lasting: true,
    input: encryptionOf({ SSEAlgorithm: "AES256" }),
  },
  { name: "getBucketEncryption", action: "GetEncryptionConfiguration" },
  { name: "deleteBucketEncryption", action: "PutEncryptionConfiguration", lasting: true },
  { name: "deleteBucket", action: "DeleteBucket" },
];

export function make(client, { name, input }, bucket) {
  return client[name]({ Bucket: bucket.name, ...input });
}

/** An SDK that signs everything with the key itself. */
export function keyClient(server, { key }, options) {
  return s3Client(server, key, { disableS3ExpressSessionAuth: true, ...options });
}

export function allow(Action, fields) {
  return { Effect: "Allow", Action, Resource: "*", ...fields };
}

/** A user whose one right is to create buckets. */
export async function createMaker(server, fields) {
  const user = await createUser(server, fields);
  await setUserPolicy(server, user, allow("s3express:CreateBucket"));
  return user;
}

/** All that a bucket call can change, for `expectRefusal`. */
export async function settingsOf({ server, name, owner }) {
  const read = (setting) => sendSigned(server, owner.key, { target: `/${name}?${setting}` });
  const shown = adminClient(server).call("GET", `/v1/s3/buckets/${name}`);
  const answers = await Promise.all([shown, ...["policy", "cors", "encryption"].map(read)]);
  return answers.map(({ code, text }) => code ?? text);
}
