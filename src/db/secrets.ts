import { LRUCache } from "lru-cache";
import { ServiceError, StartupError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import { type KeyRing, unwrap, wrap } from "../base/key-ring.ts";
import type { Clock } from "../base/log.ts";
import { Secret } from "../base/secret.ts";
import { MINUTE } from "../base/time.ts";
import { readRevision } from "./changes.ts";
import { type AccessKey, KEY_COLUMNS, KEYS_WITH_OWNERS, type KeyRow, secretContext, toAccessKey } from "./keys.ts";
import { kmsKeyContext } from "./kms-keys.ts";
import { type SqlDatabase, type Statement, sql } from "./sql.ts";

const LAST_USE_PRECISION = MINUTE;

/** An access key that is active and has not expired, with its secret. */
export interface UsableKey {
  readonly key: AccessKey;
  readonly secret: Secret;
  /** Read in the same statement as the key and its user, so any later change to them has a higher revision. */
  readonly revision: number;
}

interface SecretColumns {
  master_key_id: string;
  secret_box: string;
}

/** Reads and decrypts secret access keys for signature verification. Nothing else returns a stored secret key. */
export class KeySecrets {
  readonly #database: SqlDatabase;
  readonly #masterKeys: KeyRing;
  readonly #now: Clock;
  readonly #usable = new LRUCache<string, UsableKey>({
    max: 10_000,
    maxSize: 8 * 1024 * 1024,
    sizeCalculation: ({ key }) => 1 + (key.owner.policy?.length ?? 0),
  });
  readonly #useNotedAt = new LRUCache<string, number>({ max: 10_000 });
  readonly #usesToWrite: Statement[] = [];

  constructor(database: SqlDatabase, masterKeys: KeyRing, now: Clock) {
    this.#database = database;
    this.#masterKeys = masterKeys;
    this.#now = now;
  }

  /**
   * Returns `undefined` if the key is unknown, inactive or expired. A cached key is only used while the database is at
   * the revision at which it was read, so the result is never stale, even after a change by another process.
   */
  async findUsable(id: string): Promise<UsableKey | undefined> {
    const known = this.#usable.get(id);
    if (known && known.revision === (await readRevision(this.#database))) {
      return this.#now() < (known.key.expiresAt ?? Number.POSITIVE_INFINITY) ? known : undefined;
    }
    const found = await this.#read(id);
    // Setting `undefined` removes the entry.
    this.#usable.set(id, found);
    return found;
  }

  async #read(id: string): Promise<UsableKey | undefined> {
    const [row] = await this.#database.query<KeyRow & SecretColumns & { revision: number }>(sql`
      SELECT ${KEY_COLUMNS}, master_key_id, secret_box, (SELECT value FROM revision) AS revision
      FROM ${KEYS_WITH_OWNERS}
      WHERE access_keys.id = ${id} AND status = 'active' AND (expires_at IS NULL OR expires_at > ${this.#now()})`);
    if (!row) return undefined;
    const wrapped = { keyId: row.master_key_id, box: row.secret_box };
    const secret = unwrap(this.#masterKeys, wrapped, secretContext(row.id, row.user_id));
    return { key: toAccessKey(row), secret: new Secret(secret.toString()), revision: row.revision };
  }

  /** Records that a key signed a request. The write is deferred, and happens at most once a minute for each key. */
  noteUse({ id, lastUsedAt }: AccessKey, defer: Defer): void {
    const now = this.#now();
    if (now - Math.max(lastUsedAt ?? 0, this.#useNotedAt.get(id) ?? 0) < LAST_USE_PRECISION) return;
    this.#useNotedAt.set(id, now);
    this.#usesToWrite.push(sql`UPDATE access_keys SET last_used_at = ${now} WHERE id = ${id}`);
    // The first deferred task to run writes all pending updates, so that many keys share one commit.
    defer(async () => {
      if (this.#usesToWrite.length > 0) await this.#database.batch(this.#usesToWrite.splice(0));
    });
  }
}

/** D1 allows 100 bound values per statement, and a Worker on the free plan may run 50 statements per request. */
const SECRETS_PER_STATEMENT = 45;

/** A table with the columns `id`, `master_key_id` and `secret_box`. */
interface SecretTable {
  readonly name: Statement;
  /** The column that, together with the id, forms the encryption context of `secret_box`. */
  readonly holder: Statement;
  context(id: string, holder: string): string;
  /** What an operator can do if a secret in this table fails to decrypt. */
  readonly remedy: string;
}

const TABLES: readonly SecretTable[] = [
  {
    name: sql`access_keys`,
    holder: sql`user_id`,
    context: secretContext,
    remedy: "Put the right master key back, or delete that access key.",
  },
  {
    name: sql`kms_keys`,
    holder: sql`account`,
    context: kmsKeyContext,
    remedy: "Put the right master key back: the objects encrypted with that KMS key depend on it.",
  },
];

interface SecretRow {
  id: string;
  holder: string;
  master_key_id: string;
  secret_box: string;
}

export const MASTER_KEY_IDS = TABLES.map(({ name }) => sql`SELECT master_key_id AS id FROM ${name}`).reduce(
  (all, one) => sql`${all} UNION ${one}`,
);

/** Everything in the database that is encrypted with a master key: secret access keys and KMS keys. */
export class WrappedSecrets {
  readonly #database: SqlDatabase;
  readonly #masterKeys: KeyRing;

  constructor(database: SqlDatabase, masterKeys: KeyRing) {
    this.#database = database;
    this.#masterKeys = masterKeys;
  }

  /** The master key that new secrets are encrypted under. */
  get currentMasterKeyId(): string {
    return this.#masterKeys[0].id;
  }

  /**
   * Decrypts one stored secret for each master key in use, so that a wrong key fails at startup and not in a request.
   */
  async checkMasterKeys(): Promise<void> {
    for (const table of TABLES) {
      requireDecryptable(this.#masterKeys, table, await this.#database.query(selectSamples(table)));
    }
  }

  /** The master keys that stored secrets depend on. */
  async masterKeyIds(): Promise<string[]> {
    const rows = await this.#database.query<{ id: string }>(MASTER_KEY_IDS);
    return rows.map(({ id }) => id);
  }

  /** Re-encrypts up to `limit` secrets with the current master key. It is safe to interrupt and to call again. */
  async reencrypt(limit: number): Promise<{ reencrypted: number; remaining: number }> {
    // Two ranges, because `<>` would read the whole index, and D1 bills each row that it reads.
    const isOld = sql`(master_key_id < ${this.currentMasterKeyId} OR master_key_id > ${this.currentMasterKeyId})`;
    const updates: Statement[] = [];
    let room = limit;
    for (const table of TABLES) {
      const rows = await this.#database.query<SecretRow>(select(table, sql`${isOld} LIMIT ${room}`));
      room -= rows.length;
      for (let at = 0; at < rows.length; at += SECRETS_PER_STATEMENT) {
        updates.push(this.#update(table, rows.slice(at, at + SECRETS_PER_STATEMENT)));
      }
    }

    const counts = TABLES.map(({ name }) => sql`(SELECT COUNT(*) FROM ${name} WHERE ${isOld})`);
    const count = sql`SELECT ${counts.reduce((sum, one) => sql`${sum} + ${one}`)} AS remaining`;
    const results = await this.#database.batch([...updates, count]);
    const [{ remaining }] = results.pop() as [{ remaining: number }];
    return { reencrypted: results.flat().length, remaining };
  }

  /** A row's secret never changes and its id is never reused, so a race cannot put a ciphertext on the wrong row. */
  #update(table: SecretTable, rows: readonly SecretRow[]): Statement {
    const boxes = rows.map((row) => sql`(${row.id}, ${this.#rewrap(table, row)})`);
    return sql`
      UPDATE ${table.name} SET master_key_id = ${this.currentMasterKeyId}, secret_box = fresh.column2
      FROM (VALUES ${boxes.reduce((list, box) => sql`${list}, ${box}`)}) AS fresh
      WHERE id = fresh.column1 AND master_key_id <> ${this.currentMasterKeyId} RETURNING id`;
  }

  #rewrap(table: SecretTable, row: SecretRow): string {
    try {
      return wrap(this.#masterKeys, open(this.#masterKeys, table, row), table.context(row.id, row.holder)).box;
    } catch (cause) {
      const problem = `The master key "${row.master_key_id}" does not open the secret of ${row.id}.`;
      throw new ServiceError("ServiceUnavailable", `${problem} ${table.remedy}`, { cause });
    }
  }
}

/**
 * Like `checkMasterKeys`, for a database that is not open yet and may have any schema version. The statements passed to
 * `query` have no bound values.
 */
export function checkMasterKeysBy(query: (statement: Statement) => SecretRow[], masterKeys: KeyRing): void {
  for (const table of TABLES) requireDecryptable(masterKeys, table, query(selectSamples(table)));
}

function requireDecryptable(masterKeys: KeyRing, table: SecretTable, samples: readonly SecretRow[]): void {
  for (const row of samples) {
    try {
      open(masterKeys, table, row);
    } catch {
      throw new StartupError(
        `BUCKETPASS_MASTER_KEYS lacks the key "${row.master_key_id}" that stored secrets are encrypted under, ` +
          "or has another key by that id. Put the right one back.",
      );
    }
  }
}

function open(masterKeys: KeyRing, table: SecretTable, row: SecretRow): Buffer {
  return unwrap(masterKeys, { keyId: row.master_key_id, box: row.secret_box }, table.context(row.id, row.holder));
}

function selectSamples(table: SecretTable): Statement {
  return select(table, sql`id IN (SELECT MIN(id) FROM ${table.name} GROUP BY master_key_id)`);
}

function select({ name, holder }: SecretTable, condition: Statement): Statement {
  return sql`SELECT id, ${holder} AS holder, master_key_id, secret_box FROM ${name} WHERE ${condition}`;
}
