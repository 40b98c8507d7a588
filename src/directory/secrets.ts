import { LRUCache } from "lru-cache";
import { ServiceError, StartupError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { KeyRing } from "../base/key-ring.ts";
import { unwrap, wrap } from "../base/key-wrap.ts";
import type { Clock } from "../base/log.ts";
import { Secret } from "../base/secret.ts";
import { MINUTE } from "../base/time.ts";
import { type Database, type Statement, sql } from "./database.ts";
import { type AccessKey, KEY_COLUMNS, KEYS_WITH_OWNERS, type KeyRow, secretContext, toAccessKey } from "./key-rows.ts";

const LAST_USE_PRECISION = MINUTE;
/** D1 binds 100 values to a statement at most, and a Worker on the free plan may run 50 statements. */
const SECRETS_PER_STATEMENT = 45;

/** A key that may sign right now. */
export interface UsableKey {
  readonly key: AccessKey;
  readonly secret: Secret;
  /** Read in one statement with the key and its user, so any later change to them has a higher revision. */
  readonly revision: number;
}

interface SecretRow {
  id: string;
  user_id: string;
  master_key_id: string;
  secret_box: string;
}

/** The only reader of stored secret keys. */
export class KeySecrets {
  readonly #database: Database;
  readonly #masterKeys: KeyRing;
  readonly #now: Clock;
  readonly #useNotedAt = new LRUCache<string, number>({ max: 10_000 });

  constructor(database: Database, masterKeys: KeyRing, now: Clock) {
    this.#database = database;
    this.#masterKeys = masterKeys;
    this.#now = now;
  }

  /** Gives `undefined` alike for a key that is unknown, inactive or expired. */
  async findUsable(id: string): Promise<UsableKey | undefined> {
    const [row] = await this.#database.query<KeyRow & SecretRow & { revision: number }>(sql`
      SELECT ${KEY_COLUMNS}, master_key_id, secret_box, (SELECT value FROM revision) AS revision
      FROM ${KEYS_WITH_OWNERS}
      WHERE access_keys.id = ${id} AND status = 'active' AND (expires_at IS NULL OR expires_at > ${this.#now()})`);
    return row && { key: toAccessKey(row), secret: new Secret(this.#open(row).toString()), revision: row.revision };
  }

  /** Records that a key signed a request: off the request's path, and once a minute at most. */
  noteUse({ id, lastUsedAt }: AccessKey, defer: Defer): void {
    const now = this.#now();
    if (now - Math.max(lastUsedAt ?? 0, this.#useNotedAt.get(id) ?? 0) < LAST_USE_PRECISION) return;
    this.#useNotedAt.set(id, now);
    defer(async () => {
      await this.#database.batch([sql`UPDATE access_keys SET last_used_at = ${now} WHERE id = ${id}`]);
    });
  }

  /** Opens one stored secret under each master key in use, so that a wrong ring stops the start and not a request. */
  async checkMasterKeys(): Promise<void> {
    const samples = await this.#database.query<SecretRow>(sql`
      SELECT id, user_id, master_key_id, secret_box FROM access_keys
      WHERE id IN (SELECT MIN(id) FROM access_keys GROUP BY master_key_id)`);
    for (const row of samples) {
      try {
        this.#open(row);
      } catch {
        throw new StartupError(
          `BUCKETPASS_MASTER_KEYS lacks the key "${row.master_key_id}" that stored secrets are encrypted under, ` +
            "or has another key by that id. Put the right one back.",
        );
      }
    }
  }

  /** The master key that new secrets are encrypted under. */
  get currentMasterKeyId(): string {
    return this.#masterKeys[0].id;
  }

  /** The master keys that stored secrets depend on. */
  async masterKeyIds(): Promise<string[]> {
    const rows = await this.#database.query<{ id: string }>(sql`SELECT DISTINCT master_key_id AS id FROM access_keys`);
    return rows.map(({ id }) => id);
  }

  /** Moves up to `limit` secrets under the current master key. It can be cut off at any point, and called again. */
  async reencrypt(limit: number): Promise<{ reencrypted: number; remaining: number }> {
    // Two ranges, because `<>` would read the whole index, and D1 bills each row that it reads.
    const isOld = sql`(master_key_id < ${this.currentMasterKeyId} OR master_key_id > ${this.currentMasterKeyId})`;
    const rows = await this.#database.query<SecretRow>(sql`
      SELECT id, user_id, master_key_id, secret_box FROM access_keys WHERE ${isOld} LIMIT ${limit}`);

    const updates: Statement[] = [];
    for (let at = 0; at < rows.length; at += SECRETS_PER_STATEMENT) {
      const boxes = rows.slice(at, at + SECRETS_PER_STATEMENT).map((row) => sql`(${row.id}, ${this.#rewrap(row)})`);
      // An id keeps its secret for life and is never used again, so no race can put a box on the wrong row.
      updates.push(sql`
        UPDATE access_keys SET master_key_id = ${this.currentMasterKeyId}, secret_box = fresh.column2
        FROM (VALUES ${boxes.reduce((list, box) => sql`${list}, ${box}`)}) AS fresh
        WHERE id = fresh.column1 AND master_key_id <> ${this.currentMasterKeyId} RETURNING id`);
    }
    const count = sql`SELECT COUNT(*) AS remaining FROM access_keys WHERE ${isOld}`;
    const results = await this.#database.batch([...updates, count]);
    const [{ remaining }] = results.pop() as [{ remaining: number }];
    return { reencrypted: results.flat().length, remaining };
  }

  #rewrap(row: SecretRow): string {
    try {
      return wrap(this.#masterKeys, this.#open(row), secretContext(row.id, row.user_id)).box;
    } catch (cause) {
      throw new ServiceError(
        "ServiceUnavailable",
        `The master key "${row.master_key_id}" does not open the secret of ${row.id}. ` +
          "Put the right master key back, or delete that access key.",
        { cause },
      );
    }
  }

  #open(row: SecretRow): Buffer {
    const wrapped = { keyId: row.master_key_id, box: row.secret_box };
    return unwrap(this.#masterKeys, wrapped, secretContext(row.id, row.user_id));
  }
}
