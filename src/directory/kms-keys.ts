import { ServiceError } from "../base/errors.ts";
import type { KeyRing, RingKey } from "../base/key-ring.ts";
import { unwrap } from "../base/key-wrap.ts";
import { Secret } from "../base/secret.ts";
import { type Database, sql } from "./database.ts";

/** The named keys behind `aws:kms`. Each is stored encrypted under a master key. */
export class KmsKeyring {
  readonly #database: Database;
  readonly #masterKeys: KeyRing;

  constructor(database: Database, masterKeys: KeyRing) {
    this.#database = database;
    this.#masterKeys = masterKeys;
  }

  /** The key itself, for as long as it is enabled. */
  async open(id: string): Promise<RingKey> {
    const [row] = await this.#database.query<{ status: string; master_key_id: string; secret_box: string }>(
      sql`SELECT status, master_key_id, secret_box FROM kms_keys WHERE id = ${id}`,
    );
    if (!row) throw new ServiceError("KMS.NotFoundException", `There is no key "${id}".`);
    if (row.status !== "enabled") throw new ServiceError("KMS.DisabledException", `The key "${id}" is disabled.`);
    const wrapped = { keyId: row.master_key_id, box: row.secret_box };
    return { id, bytes: new Secret(unwrap(this.#masterKeys, wrapped, `kms key ${id}`)) };
  }
}
