import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { createD1Database } from "../../../src/db/d1.ts";
import { MIGRATIONS, migrate, migratedOnFirstUse } from "../../../src/db/migrations.ts";
import { sql } from "../../../src/db/sql.ts";
import { directoryContract } from "../db/contract.js";

/** There is one binding, so each case drops what the last one made: the newest first, since it may refer to the rest. */
async function emptyDatabase() {
  const { results } = await env.DATABASE.prepare(
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_cf_*' ORDER BY rowid DESC",
  ).all();
  for (const { name } of results) await env.DATABASE.exec(`DROP TABLE ${name}`);
  return createD1Database(env.DATABASE);
}

directoryContract(emptyDatabase);

describe("the first use", () => {
  test("gives no row from before a migration", async () => {
    const database = await emptyDatabase();
    await migrate(database, MIGRATIONS.slice(0, 2));
    await database.batch([sql`INSERT INTO changes VALUES (1, 'user:1', 'review', 0), (2, 'user:1', 'review', 0)`]);
    expect(await migratedOnFirstUse(database).query(sql`SELECT revision FROM changes`)).toEqual([{ revision: 2 }]);
  });

  test("writes nothing to a newer schema", async () => {
    const database = await emptyDatabase();
    await migrate(database, [...MIGRATIONS, []]);
    const write = migratedOnFirstUse(database).batch([sql`UPDATE revision SET value = 7`]);
    await expect(write).rejects.toThrow("Upgrade bucketpass");
    expect(await database.query(sql`SELECT value FROM revision`)).toEqual([{ value: 0 }]);
  });
});

describe("a call that fails", () => {
  const LOST = "D1_ERROR: Network connection lost.";
  const query = (database) => database.query(sql`SELECT 1`);
  const reads = (database) => database.batch([sql`SELECT 1`, sql`SELECT 2`]);
  const write = (database) => database.batch([sql`SELECT 1`, sql`CREATE TABLE IF NOT EXISTS things (id TEXT)`]);

  test.for([
    ["is repeated if it is a query", query, LOST, 2, { calls: 3, outcome: "ok" }],
    ["is repeated if it is a batch of reads", reads, LOST, 1, { calls: 2, outcome: "ok" }],
    ["is given up at the third failure", query, LOST, 3, { calls: 3, outcome: "ServiceUnavailable" }],
    ["is not repeated if it writes", write, LOST, 1, { calls: 1, outcome: "ServiceUnavailable" }],
    ["is not repeated under overload", query, "D1 DB is overloaded.", 1, { calls: 1, outcome: "ServiceUnavailable" }],
  ])("%s", async ([, act, message, failures, expected]) => {
    let calls = 0;
    const failing = (run) => (++calls <= failures ? Promise.reject(new Error(message)) : run());
    const bind = (real) => ({ real, all: () => failing(() => real.all()) });
    const database = createD1Database({
      prepare: (text) => ({ bind: () => bind(env.DATABASE.prepare(text)) }),
      batch: (statements) => failing(() => env.DATABASE.batch(statements.map(({ real }) => real))),
    });
    const outcome = await act(database).then(
      () => "ok",
      ({ code }) => code,
    );
    expect({ calls, outcome }).toEqual(expected);
  });
});
