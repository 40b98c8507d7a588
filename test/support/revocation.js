import { createBucket, createUser, grant, openSession, policyOf, statement, uniqueName } from "./provision.js";
import { sendSigned } from "./signing.js";

/** A user whom a bucket's policy lets in, with a session that asked for its mode, and one derived from that. */
export async function createHolder(server) {
  const [bucket, user] = await Promise.all([createBucket(server), createUser(server)]);
  await grant(bucket, user);
  const session = await openSession(bucket, user.key, { mode: "ReadWrite" });
  return { bucket, user, session, derived: await openSession(bucket, session) };
}

/** Changes the policy of a holder's bucket, but not what it allows. That sends the holder's sessions to the slow path. */
export function touchPolicy({ bucket, user }) {
  return grant(bucket, user, { condition: { StringNotEquals: { "aws:username": uniqueName("nobody") } } });
}

const revoke = (admin, what) => admin.post("/v1/s3/revocations", what);

/** Each admin call that ends a holder's sessions. */
export const CAUSES = {
  "deleting the key": (admin, { user }) => admin.delete(`/v1/s3/access-keys/${user.key.accessKeyId}`),
  "deactivating the key": (admin, { user }) =>
    admin.patch(`/v1/s3/access-keys/${user.key.accessKeyId}`, { status: "inactive" }),
  "deleting the user": (admin, { user }) => admin.delete(`/v1/s3/users/${user.name}`),
  "deleting the bucket": (admin, { bucket }) => admin.delete(`/v1/s3/buckets/${bucket.name}`),
  "removing the bucket's policy": (admin, { bucket }) => admin.delete(`/v1/s3/buckets/${bucket.name}/policy`),
  "a Deny in the user's policy": (admin, { user, bucket }) =>
    admin.put(`/v1/s3/users/${user.name}/policy`, policyOf(statement(bucket, { Effect: "Deny" }))),
  "revoking the session": (admin, { session }) => revoke(admin, { session: session.accessKeyId }),
  "revoking the user": (admin, { user }) => revoke(admin, { user: user.name }),
  "revoking the bucket": (admin, { bucket }) => revoke(admin, { bucket: bucket.name }),
};

/** The simplest request that a session may make while it lives. */
export function list(server, { name }, session) {
  return sendSigned(server, session, { target: `/${name}?list-type=2` });
}
