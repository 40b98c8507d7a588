import { LRUCache } from "lru-cache";
import type { Defer } from "../base/http.ts";
import type { KeyRing } from "../base/key-ring.ts";
import { unwrap } from "../base/key-wrap.ts";
import type { Clock } from "../base/log.ts";
import { Secret } from "../base/secret.ts";
import { MINUTE } from "../base/time.ts";
import { readRevision } from "./changes.ts";
import { type Database, type Statement, sql } from "./database.ts";
import { type AccessKey, KEY_COLUMNS, KEYS_WITH_OWNERS, type KeyRow, secretContext, toAccessKey } from "./key-rows.ts";

const LAST_USE_PRECISION = MINUTE;

/** A key that may sign right now. */
export interface UsableKey {
  readonly key: AccessKey;
  readonly secret: Secret;
  /** Read in one statement with the key and its user, so any later change to them has a higher revision. */
  readonly revision: number;
}

interface SecretRow {
  master_key_id: string;
  secret_box: string;
}

/** The only source of stored secret keys. */
export class KeySecrets {
  readonly #database: Database;
  readonly #masterKeys: KeyRing;
  readonly #now: Clock;
  readonly #usable = new LRUCache<string, UsableKey>({
    max: 10_000,
    maxSize: 8 * 1024 * 1024,
    sizeCalculation: ({ key }) => 1 + (key.owner.policy?.length ?? 0),
  });
  readonly #useNotedAt = new LRUCache<string, number>({ max: 10_000 });
  readonly #usesToWrite: Statement[] = [];

  constructor(database: Database, masterKeys: KeyRing, now: Clock) {
    this.#database = database;
    this.#masterKeys = masterKeys;
    this.#now = now;
  }

  /**
   * Gives `undefined` alike for a key that is unknown, inactive or expired. A remembered key counts only if the database
   * is still at the revision that it was read at, so the answer is never stale, whichever process made a change.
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
    const [row] = await this.#database.query<KeyRow & SecretRow & { revision: number }>(sql`
      SELECT ${KEY_COLUMNS}, master_key_id, secret_box, (SELECT value FROM revision) AS revision
      FROM ${KEYS_WITH_OWNERS}
      WHERE access_keys.id = ${id} AND status = 'active' AND (expires_at IS NULL OR expires_at > ${this.#now()})`);
    if (!row) return undefined;
    const wrapped = { keyId: row.master_key_id, box: row.secret_box };
    const secret = unwrap(this.#masterKeys, wrapped, secretContext(row.id, row.user_id));
    return { key: toAccessKey(row), secret: new Secret(secret.toString()), revision: row.revision };
  }

  /** Records that a key signed a request: off the request's path, and once a minute at most. */
  noteUse({ id, lastUsedAt }: AccessKey, defer: Defer): void {
    const now = this.#now();
    if (now - Math.max(lastUsedAt ?? 0, this.#useNotedAt.get(id) ?? 0) < LAST_USE_PRECISION) return;
    this.#useNotedAt.set(id, now);
    this.#usesToWrite.push(sql`UPDATE access_keys SET last_used_at = ${now} WHERE id = ${id}`);
    // Whichever request's work runs first writes for all, so that many keys share one commit.
    defer(async () => {
      if (this.#usesToWrite.length > 0) await this.#database.batch(this.#usesToWrite.splice(0));
    });
  }
}
