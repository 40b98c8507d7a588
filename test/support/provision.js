import { randomBytes } from "node:crypto";
import { adminClient } from "./admin.js";
import { xmlText } from "./http.js";
import { sendSigned } from "./signing.js";

export function uniqueName(stem) {
  return `${stem}-${randomBytes(6).toString("hex")}`;
}

/** A name that makes the SDKs open sessions by themselves. */
export function directoryBucketName() {
  return `${uniqueName("test")}--local-az1--x-s3`;
}

/** A user as the admin API shows one, with a `key` in the shape that the SDK takes. */
export async function createUser(server, fields = {}) {
  const user = await adminClient(server).post("/v1/s3/users", { name: uniqueName("user"), ...fields });
  return { ...user, key: await createKey(server, user) };
}

export async function createKey(server, { name }, fields = {}) {
  const key = await adminClient(server).post("/v1/s3/access-keys", { user: { name }, ...fields });
  return { accessKeyId: key.access_key_id, secretAccessKey: key.secret_access_key };
}

/** A bucket with a new owner. Its `put`, `get`, `delete`, `listing` and `contents` act with the owner's long-lived key. */
export async function createBucket(server, { name = directoryBucketName(), owner: givenOwner } = {}) {
  const owner = givenOwner ?? (await createUser(server));
  const { account } = await adminClient(server).post("/v1/s3/buckets", { name, owner: owner.name });
  const path = (key) => `/${name}/${encodeKey(key)}`;
  const asOwner = async (request) => succeeded(await sendSigned(server, owner.key, request));

  /** Every object's key, size, ETag and time of writing, as XML. */
  async function listing() {
    const { text } = await asOwner({ target: `/${name}?list-type=2&encoding-type=url` });
    return text.match(/<Contents>.*?<\/Contents>/g) ?? [];
  }

  return {
    server,
    name,
    owner,
    arn: `arn:aws:s3express:*:${account}:bucket/${name}`,
    path,
    listing,
    put: (key, body, headers) => asOwner({ method: "PUT", target: path(key), headers, body }),
    get: (key) => asOwner({ target: path(key) }),
    delete: (key) => asOwner({ method: "DELETE", target: path(key) }),

    /** Every object's entry in the listing, and its bytes. */
    async contents() {
      const read = async (entry) => [entry, (await asOwner({ target: `/${name}/${xmlText(entry, "Key")}` })).text];
      return Promise.all((await listing()).map(read));
    },
  };
}

/** A statement that allows sessions on the bucket. A bucket policy's needs a `Principal` among the fields. */
export function statement(bucket, fields = {}) {
  return { Effect: "Allow", Action: "s3express:CreateSession", Resource: bucket.arn, ...fields };
}

export function policyOf(...statements) {
  return { Version: "2012-10-17", Statement: statements };
}

export function setBucketPolicy(bucket, ...statements) {
  return adminClient(bucket.server).put(`/v1/s3/buckets/${bucket.name}/policy`, policyOf(...statements));
}

export function setUserPolicy(server, user, ...statements) {
  return adminClient(server).put(`/v1/s3/users/${user.name}/policy`, policyOf(...statements));
}

/** Replaces the bucket's policy by one that lets this user open sessions: in any mode, or in one, or on a condition. */
export function grant(bucket, user, { mode, condition } = {}) {
  const Condition = mode ? { StringEquals: { "s3express:SessionMode": mode } } : condition;
  return setBucketPolicy(bucket, statement(bucket, { Principal: { AWS: user.arn }, Condition }));
}

/** Calls CreateSession, and gives the answer whatever it is. The options are those of `sign`. */
export function askForSession(bucket, credentials, { mode, prefix, headers, ...options } = {}) {
  const wishes = { "x-amz-create-session-mode": mode, "x-bucketpass-prefix": prefix };
  const request = { target: `/${bucket.name}?session`, headers: { ...wishes, ...headers } };
  return sendSigned(bucket.server, credentials, request, { tokenHeader: "x-amz-security-token", ...options });
}

/** A session, in the shape that the SDK takes as credentials. By default it is the owner's. */
export async function openSession(bucket, credentials = bucket.owner.key, options = {}) {
  const { text, headers } = succeeded(await askForSession(bucket, credentials, options));
  return {
    accessKeyId: xmlText(text, "AccessKeyId"),
    secretAccessKey: xmlText(text, "SecretAccessKey"),
    sessionToken: xmlText(text, "SessionToken"),
    expiration: new Date(xmlText(text, "Expiration")),
    mode: headers["x-bucketpass-session-mode"],
  };
}

function encodeKey(key) {
  return encodeURIComponent(key).replaceAll("%2F", "/");
}

function succeeded(answer) {
  if (answer.status >= 300) throw new Error(`A fixture's request got ${answer.status}: ${answer.text}`);
  return answer;
}
