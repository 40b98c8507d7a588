import { ServiceError } from "../base/errors.ts";
import type { Db } from "../db/db.ts";
import type { KeyRequest } from "../db/key-rules.ts";
import type { NewKey } from "../db/keys.ts";
import { policyToStore } from "../db/policies.ts";
import type { User } from "../db/users.ts";
import { userArn } from "../policy/principals.ts";

export const DEMO_BUCKET = "demo--local-az1--x-s3";

/**
 * Seeds a database that has never been written to with a user `admin`, who owns the demo bucket, and a user `demo`, who
 * may only create sessions on it. Returns demo's access key, or `undefined` if the database has been used before.
 */
export async function seedDemo(db: Db, keyRequest: KeyRequest): Promise<NewKey | undefined> {
  const admin = await claimNewDatabase(db);
  if (!admin) return undefined;

  const { users, buckets, keys } = db;
  const demo = await users.create({ name: "demo", comment: "May open sessions on the demo bucket" });
  const bucket = await buckets.create(DEMO_BUCKET, admin);
  const statement = {
    Sid: "Demo",
    Effect: "Allow",
    Principal: { AWS: userArn(demo) },
    Action: "s3express:CreateSession",
    Resource: `arn:aws:s3express:*:${bucket.account}:bucket/${DEMO_BUCKET}`,
  };
  await buckets.setPolicy(bucket, await policyToStore({ Version: "2012-10-17", Statement: [statement] }, "bucket", db));
  return keys.create(demo, keyRequest);
}

/** If two servers start at once, only the one that creates `admin` seeds the database. */
async function claimNewDatabase({ users, changes }: Db): Promise<User | undefined> {
  const someUsers = await users.list({ after: "", limit: 1 });
  if (someUsers.length > 0 || (await changes.revision()) > 0) return undefined;
  try {
    return await users.create({ name: "admin", privileges: ["admin"] });
  } catch (error) {
    if (error instanceof ServiceError && error.code === "UserAlreadyExists") return undefined;
    throw error;
  }
}
