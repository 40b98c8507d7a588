import { STS } from "@aws-sdk/client-sts";
import { adminClient } from "./admin.js";
import { createBucket, createUser, uniqueName } from "./provision.js";

/** A ReadWrite role for the bucket, as the admin API shows one. `fields` go into the body, and need a `trust`. */
export function createRole({ server, name }, fields) {
  const body = { name: uniqueName("role"), bucket: name, mode: "ReadWrite", ...fields };
  return adminClient(server).post("/v1/s3/roles", body);
}

/** The unmodified JavaScript SDK for STS, pointed at the server. A web identity has no credentials to give it. */
export function stsClient(server, credentials, config = {}) {
  return new STS({
    endpoint: server.url,
    region: "us-east-1",
    // Never `undefined`, with which the SDK would search the machine for a key.
    credentials: { accessKeyId: "none", secretAccessKey: "none", ...credentials },
    // A retry would hide a fault.
    maxAttempts: 1,
    ...config,
  });
}

/** The credentials in an answer of STS, in the shape that the SDK takes. */
export function credentialsOf({ Credentials: { AccessKeyId, SecretAccessKey, SessionToken, Expiration } }) {
  return {
    accessKeyId: AccessKeyId,
    secretAccessKey: SecretAccessKey,
    sessionToken: SessionToken,
    expiration: Expiration,
  };
}

/** Calls AssumeRole, and gives the SDK's whole answer. */
export function askForRole(server, key, { arn }, input = {}) {
  return stsClient(server, key).assumeRole({ RoleArn: arn, RoleSessionName: "test", ...input });
}

export async function assumeRole(server, key, role, input) {
  return credentialsOf(await askForRole(server, key, role, input));
}

/** A user with no right but that a role trusts them, and their `session` of it. `fields` are the role's. */
export async function createRoleHolder(server, { bucket: givenBucket, ...fields } = {}) {
  const [bucket, user] = await Promise.all([givenBucket ?? createBucket(server), createUser(server)]);
  const role = await createRole(bucket, { trust: { users: [user.name] }, ...fields });
  return { bucket, user, role, session: await assumeRole(server, user.key, role) };
}
