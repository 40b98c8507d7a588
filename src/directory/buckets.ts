import { ServiceError } from "../base/errors.ts";
import { newId } from "../base/ids.ts";
import type { Clock } from "../base/log.ts";
import { checkBucketName } from "../s3/names.ts";
import { freshLocation } from "../s3/object.ts";
import type { BucketRef, Encryption } from "../token/session.ts";
import { type ChangeLog, requireRow, type Write } from "./changes.ts";
import { type Database, onConflict, type PageRequest, type Statement, sql } from "./database.ts";
import { noSuchUser, type User } from "./users.ts";

export interface Bucket extends BucketRef {
  readonly owner: Pick<User, "id" | "name">;
  /** The policy as stored: checked JSON, with users bound to their ids. */
  readonly policy: string | undefined;
  readonly acl: "private" | "public-read";
  /** The CORS rules as stored: checked JSON. */
  readonly cors: string | undefined;
  /** The default for new objects, and the one named key that the bucket has for life, once it has had one. */
  readonly encryption: Encryption;
  readonly createdAt: number;
}

/** A bucket as it is when it has just been made. */
export function blankBucket(id: string, name: string, owner: User, createdAt: number): Bucket {
  const encryption = { algorithm: "AES256", kmsKeyId: undefined } as const;
  const settings = { policy: undefined, acl: "private", cors: undefined, encryption } as const;
  return { id, name, account: owner.account, owner, location: freshLocation(id), createdAt, ...settings };
}

interface BucketRow {
  id: string;
  name: string;
  account: string;
  owner_id: string;
  owner_name: string;
  location_bucket: string;
  location_prefix: string;
  policy: string | null;
  acl: Bucket["acl"];
  cors: string | null;
  encryption: Encryption["algorithm"];
  kms_key_id: string | null;
  created_at: number;
}

export function noSuchBucket(name: string): ServiceError {
  return new ServiceError("NoSuchBucket", `There is no bucket "${name}".`);
}

export class Buckets {
  readonly #database: Database;
  readonly #changes: ChangeLog;
  readonly #now: Clock;

  constructor(database: Database, changes: ChangeLog, now: Clock) {
    this.#database = database;
    this.#changes = changes;
    this.#now = now;
  }

  async create(name: string, owner: User): Promise<Bucket> {
    checkBucketName(name);
    const bucket = blankBucket(newId(), name, owner, this.#now());
    const { id, location, createdAt } = bucket;
    const insert = sql`INSERT INTO buckets (id, name, owner_id, account, location_bucket, location_prefix, created_at)
      VALUES (${id}, ${name}, ${owner.id}, ${owner.account}, ${location.bucket}, ${location.prefix}, ${createdAt})`;
    await onConflict(this.#write(name, insert), async () => {
      if (!(await this.find(name))) return noSuchUser(owner.name);
      return new ServiceError("BucketAlreadyExists", `There is a bucket "${name}" already.`);
    });
    return bucket;
  }

  async find(name: string): Promise<Bucket | undefined> {
    const [bucket] = await this.#select(sql`buckets.name = ${name}`);
    return bucket;
  }

  async get(name: string): Promise<Bucket> {
    const bucket = await this.find(name);
    if (!bucket) throw noSuchBucket(name);
    return bucket;
  }

  list({ after, limit }: PageRequest): Promise<Bucket[]> {
    return this.#select(sql`buckets.name > ${after} ORDER BY buckets.name LIMIT ${limit}`);
  }

  /** The bucket stays in its account, which is part of its ARN. */
  async setOwner(bucket: Bucket, owner: User): Promise<Bucket> {
    if (owner.account !== bucket.account) {
      throw new ServiceError("InvalidArgument", `The new owner must be in the bucket's account, ${bucket.account}.`);
    }
    await onConflict(this.#update(bucket, sql`owner_id = ${owner.id}`), () => noSuchUser(owner.name));
    return { ...bucket, owner };
  }

  setPolicy(bucket: Bucket, policy: string | undefined): Promise<void> {
    return this.#update(bucket, sql`policy = ${policy ?? null}`);
  }

  /** A write that conflicts if the bucket is gone, or has another policy by now than this copy of it. */
  preparePolicySwap({ id, name, policy: former }: Bucket, policy: string | undefined): Write {
    return {
      statements: [
        ...requireRow(sql`buckets`, sql`id = ${id} AND COALESCE(policy, '') = ${former ?? ""}`),
        sql`UPDATE buckets SET policy = ${policy ?? null} WHERE id = ${id}`,
      ],
      notices: [{ subject: `bucket:${name}`, effect: "review" }],
    };
  }

  async delete({ id, name }: Bucket): Promise<void> {
    await this.#write(name, sql`DELETE FROM buckets WHERE id = ${id}`);
  }

  async #update({ id, name }: Bucket, assignment: Statement): Promise<void> {
    const updated = await this.#write(name, sql`UPDATE buckets SET ${assignment} WHERE id = ${id} RETURNING id`);
    if (updated.length === 0) throw noSuchBucket(name);
  }

  /** Any write to a bucket has the sessions on its name authorized again. */
  async #write(name: string, statement: Statement): Promise<unknown[]> {
    const [rows] = await this.#changes.commit({
      statements: [statement],
      notices: [{ subject: `bucket:${name}`, effect: "review" }],
    });
    return rows ?? [];
  }

  async #select(condition: Statement): Promise<Bucket[]> {
    const rows = await this.#database.query<BucketRow>(sql`
      SELECT buckets.*, users.name AS owner_name
      FROM buckets JOIN users ON users.id = buckets.owner_id WHERE ${condition}`);
    return rows.map((row) => ({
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
    }));
  }
}
