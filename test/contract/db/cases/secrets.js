import { beforeEach, expect, test } from "vitest";
import { sql } from "../../../../src/db/sql.ts";
import { ringOf } from "../../../support/values.js";
import { ALL, alice, database, dbWith, keys, PAIR, refused, secrets, users } from "./helpers.js";

export function secretCases() {
  const revealed = async (from, id) => (await from.findUsable(id)).secret.reveal();
  beforeEach(() => keys.create(alice, PAIR));

  test("a secret is encrypted at rest, and no listing has it", async () => {
    const [row] = await database.query(sql`SELECT * FROM access_keys`);
    expect(JSON.stringify(row) + Buffer.from(row.secret_box, "base64url")).not.toContain(PAIR.secretAccessKey);
    expect(await keys.list(ALL, alice)).toEqual([expect.not.objectContaining({ secret: expect.anything() })]);
    expect(await revealed(secrets, PAIR.accessKeyId)).toBe(PAIR.secretAccessKey);
  });

  test("it does not open in another key's row, or for another user", async () => {
    const other = await keys.create(alice, {});
    const bob = await users.create({ name: "bob" });
    await database.batch([
      sql`UPDATE access_keys SET secret_box = (SELECT secret_box FROM access_keys WHERE slot = 1) WHERE slot = 2`,
      sql`UPDATE access_keys SET user_id = ${bob.id} WHERE slot = 1`,
    ]);
    for (const id of [other.id, PAIR.accessKeyId]) await refused(secrets.findUsable(id), "ServiceUnavailable");
  });

  test("it survives a rotation of the master keys, and a ring that lacks its key stops the start", async () => {
    const rotated = dbWith(ringOf("m2", "m1"));
    await rotated.keys.create(alice, {});
    await rotated.wrapped.checkMasterKeys();
    expect(await revealed(rotated.secrets, PAIR.accessKeyId)).toBe(PAIR.secretAccessKey);
    await expect(dbWith(ringOf("m1")).wrapped.checkMasterKeys()).rejects.toThrow(
      'BUCKETPASS_MASTER_KEYS lacks the key "m2"',
    );
    await expect(dbWith(ringOf("m2")).wrapped.checkMasterKeys()).rejects.toThrow('lacks the key "m1"');
  });
}
