import type { Acl } from "../s3/acl.ts";
import type { BucketRef, Encryption } from "../token/session.ts";
import { type Statement, sql } from "./database.ts";
import type { User } from "./users.ts";

export interface Bucket extends BucketRef {
  readonly owner: Pick<User, "id" | "name">;
  /** The policy as stored: checked JSON, with users bound to their ids. */
  readonly policy: string | undefined;
  readonly acl: Acl;
  /** The CORS rules as stored: checked JSON. */
  readonly cors: string | undefined;
  /** The default for new objects, and the one named key that the bucket has for life, once it has had one. */
  readonly encryption: Encryption;
  readonly createdAt: number;
}

export interface BucketRow {
  id: string;
  name: string;
  account: string;
  owner_id: string;
  owner_name: string;
  location_bucket: string;
  location_prefix: string;
  policy: string | null;
  acl: Acl;
  cors: string | null;
  encryption: Encryption["algorithm"];
  kms_key_id: string | null;
  created_at: number;
}

/** Each field that is given narrows a listing. */
export interface BucketFilter {
  readonly account?: string;
  readonly ownerId?: string;
  readonly kind?: "directory" | "ordinary";
  readonly prefix?: string | undefined;
}

/** `isDirectoryBucket`, in SQL. */
const IS_DIRECTORY = sql`(buckets.name LIKE '%--x-s3' OR buckets.name LIKE '%--xa-s3')`;

export function bucketOfRow(row: BucketRow): Bucket {
  return {
    id: row.id,
    name: row.name,
    account: row.account,
    owner: { id: row.owner_id, name: row.owner_name },
    location: { bucket: row.location_bucket, prefix: row.location_prefix },
    policy: row.policy ?? undefined,
    acl: row.acl,
    cors: row.cors ?? undefined,
    encryption: { algorithm: row.encryption, kmsKeyId: row.kms_key_id ?? undefined } as Encryption,
    createdAt: row.created_at,
  };
}

export function insertBucket(bucket: Bucket): Statement {
  const { id, name, account, owner, location, policy, acl, cors, encryption, createdAt } = bucket;
  return sql`
    INSERT INTO buckets (id, name, account, owner_id, location_bucket, location_prefix,
      policy, acl, cors, encryption, kms_key_id, created_at)
    VALUES (${id}, ${name}, ${account}, ${owner.id}, ${location.bucket}, ${location.prefix},
      ${policy ?? null}, ${acl}, ${cors ?? null}, ${encryption.algorithm}, ${encryption.kmsKeyId ?? null}, ${createdAt})`;
}

export function conditionOf({ account, ownerId, kind, prefix = "" }: BucketFilter): Statement {
  let condition = sql`substr(buckets.name, 1, ${prefix.length}) = ${prefix}`;
  if (account !== undefined) condition = sql`${condition} AND buckets.account = ${account}`;
  if (ownerId !== undefined) condition = sql`${condition} AND buckets.owner_id = ${ownerId}`;
  if (kind === "directory") condition = sql`${condition} AND ${IS_DIRECTORY}`;
  if (kind === "ordinary") condition = sql`${condition} AND NOT ${IS_DIRECTORY}`;
  return condition;
}
