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

/** A KMS key, without its key material. */
export interface KmsKey {
  readonly id: string;
  readonly account: string;
  readonly description: string;
  readonly status: (typeof KMS_KEY_STATUSES)[number];
  readonly createdAt: number;
}

type NewKmsKey = Partial<Pick<KmsKey, "id" | "account" | "description">>;

/** The encryption context of a KMS key. A row that is copied, or moved to another account, fails to decrypt. */
export function kmsKeyContext(id: string, account: string): string {
  return `kms key ${id} of account ${account}`;
}

/**
 * The KMS keys for `aws:kms` encryption, each stored encrypted with a master key. Keys are never deleted, so an id in a
 * policy or on an object always refers to the same key material.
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
      throw new ServiceError("InvalidArgument", 'The id of a KMS key has 1 to 64 letters, digits, "-" and "_".');
    }
    const createdAt = this.#now();
    const { keyId, box } = wrap(this.#masterKeys, randomBytes(KEY_BYTES), kmsKeyContext(id, account));
    const insert = sql`INSERT INTO kms_keys (id, account, description, status, master_key_id, secret_box, created_at)
      VALUES (${id}, ${account}, ${description}, 'enabled', ${keyId}, ${box}, ${createdAt})`;
    await onConflict(
      this.#changes.commit({ statements: [insert] }),
      () => new ServiceError("KmsKeyAlreadyExists", `There is a KMS key "${id}" already.`),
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

  /** The change feed entry makes every process drop its cached copy of the key. */
  async setStatus(key: KmsKey, status: KmsKey["status"]): Promise<KmsKey> {
    const when = anyRow(sql`kms_keys`, differing(key.id, sql`status`, status));
    await this.#changes.commit({
      statements: [sql`UPDATE kms_keys SET status = ${status} WHERE id = ${key.id}`],
      notices: [{ subject: `kms-key:${key.id}`, effect: "review", when }],
    });
    return { ...key, status };
  }

  /** Returns the key material if the key is enabled. The errors have S3's codes, because data requests call this. */
  async open(id: string): Promise<RingKey> {
    const [row] = await this.#database.query<KmsKey & { master_key_id: string; secret_box: string }>(
      sql`SELECT ${COLUMNS}, master_key_id, secret_box FROM kms_keys WHERE id = ${id}`,
    );
    if (!row) throw new ServiceError("KMS.NotFoundException", noSuchKey(id));
    if (row.status !== "enabled") throw new ServiceError("KMS.DisabledException", `The KMS key "${id}" is disabled.`);
    const wrapped = { keyId: row.master_key_id, box: row.secret_box };
    return { id, bytes: new Secret(unwrap(this.#masterKeys, wrapped, kmsKeyContext(id, row.account))) };
  }
}

function noSuchKey(id: string): string {
  return `There is no KMS key "${id}".`;
}
