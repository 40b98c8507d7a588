import { randomUUID } from "node:crypto";
import { randomBytes } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import type { KeyRing, RingKey } from "../base/key-ring.ts";
import { unwrap, wrap } from "../base/key-ring.ts";
import type { Clock } from "../base/log.ts";
import { Secret } from "../base/secret.ts";
import { KMS_KEY_ID } from "../s3/encryption.ts";
import { anyRow, type ChangeLog, differing } from "./changes.ts";
import { onConflict, type PageRequest, type SqlDatabase, sql } from "./sql.ts";
import { DEFAULT_ACCOUNT } from "./users.ts";

export const KMS_KEY_STATUSES = ["enabled", "disabled"] as const;

const KEY_BYTES = 32;
const COLUMNS = sql`id, account, description, status, created_at AS "createdAt"`;

/** A named key, without its bytes. */
export interface KmsKey {
  readonly id: string;
  readonly account: string;
  readonly description: string;
  readonly status: (typeof KMS_KEY_STATUSES)[number];
  readonly createdAt: number;
}

export type NewKmsKey = Partial<Pick<KmsKey, "id" | "account" | "description">>;

/** Binds a key's bytes to its id and its account: a row that is copied or given to another account does not open. */
export function kmsKeyContext(id: string, account: string): string {
  return `kms key ${id} of account ${account}`;
}

/**
 * The named keys behind `aws:kms`, each stored encrypted under a master key. None is ever deleted, so an id means the
 * same bytes for good, in a policy and on an object alike.
 */
export class KmsKeyring {
  readonly #database: SqlDatabase;
  readonly #changes: ChangeLog;
  readonly #masterKeys: KeyRing;
  readonly #now: Clock;

  constructor(database: SqlDatabase, changes: ChangeLog, masterKeys: KeyRing, now: Clock) {
    this.#database = database;
    this.#changes = changes;
    this.#masterKeys = masterKeys;
    this.#now = now;
  }

  async create({ id = randomUUID(), account = DEFAULT_ACCOUNT, description = "" }: NewKmsKey = {}): Promise<KmsKey> {
    if (!KMS_KEY_ID.test(id)) {
      throw new ServiceError("InvalidArgument", 'The id of a named key has 1 to 64 letters, digits, "-" and "_".');
    }
    const createdAt = this.#now();
    const { keyId, box } = wrap(this.#masterKeys, randomBytes(KEY_BYTES), kmsKeyContext(id, account));
    const insert = sql`INSERT INTO kms_keys (id, account, description, status, master_key_id, secret_box, created_at)
      VALUES (${id}, ${account}, ${description}, 'enabled', ${keyId}, ${box}, ${createdAt})`;
    await onConflict(
      this.#changes.commit({ statements: [insert] }),
      () => new ServiceError("KmsKeyAlreadyExists", `There is a named key "${id}" already.`),
    );
    return { id, account, description, status: "enabled", createdAt };
  }

  async get(id: string): Promise<KmsKey> {
    const [key] = await this.#database.query<KmsKey>(sql`SELECT ${COLUMNS} FROM kms_keys WHERE id = ${id}`);
    if (!key) throw new ServiceError("NoSuchKmsKey", noSuchKey(id));
    return key;
  }

  list({ after, limit }: PageRequest): Promise<KmsKey[]> {
    return this.#database.query(sql`SELECT ${COLUMNS} FROM kms_keys WHERE id > ${after} ORDER BY id LIMIT ${limit}`);
  }

  /** The notice makes every process drop the copy of the key that it holds in memory. */
  async setStatus(key: KmsKey, status: KmsKey["status"]): Promise<KmsKey> {
    const when = anyRow(sql`kms_keys`, differing(key.id, sql`status`, status));
    await this.#changes.commit({
      statements: [sql`UPDATE kms_keys SET status = ${status} WHERE id = ${key.id}`],
      notices: [{ subject: `kms-key:${key.id}`, effect: "review", when }],
    });
    return { ...key, status };
  }

  /** The key's bytes, for as long as it is enabled. It fails in S3's words, because a data request is what asks. */
  async open(id: string): Promise<RingKey> {
    const [row] = await this.#database.query<KmsKey & { master_key_id: string; secret_box: string }>(
      sql`SELECT ${COLUMNS}, master_key_id, secret_box FROM kms_keys WHERE id = ${id}`,
    );
    if (!row) throw new ServiceError("KMS.NotFoundException", noSuchKey(id));
    if (row.status !== "enabled") throw new ServiceError("KMS.DisabledException", `The named key "${id}" is disabled.`);
    const wrapped = { keyId: row.master_key_id, box: row.secret_box };
    return { id, bytes: new Secret(unwrap(this.#masterKeys, wrapped, kmsKeyContext(id, row.account))) };
  }
}

function noSuchKey(id: string): string {
  return `There is no named key "${id}".`;
}
