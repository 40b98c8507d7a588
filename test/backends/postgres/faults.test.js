import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Secret } from "../../../src/base/secret.ts";
import { PostgresDatabase } from "../../../src/db/postgres.ts";
import { sql } from "../../../src/db/sql.ts";
import { UNAVAILABLE } from "../../support/outcomes.js";
import { lacksPgBouncer, startPgBouncer } from "../../support/pgbouncer.js";
import { connect, lacksPostgres, runSql, startPostgres } from "../../support/postgres.js";
import { waitFor } from "../../support/wait.js";

const COUNT = sql`SELECT value FROM counters WHERE name = 'a'`;
const raise = (name) => sql`UPDATE counters SET value = value + 1 WHERE name = ${name}`;

let postgres;

/** A way to the server that a test can break. `onSend` sees what the client sends, and can answer "cut" or "drop". */
async function startLink(port) {
  const link = { onSend: () => {} };
  const server = createServer((near) => {
    const far = createConnection(port, "127.0.0.1");
    near.on("data", (bytes) => {
      const fault = link.onSend(bytes.toString());
      if (fault !== "drop") far.write(bytes);
      if (fault === "cut") near.destroy();
    });
    far.pipe(near);
    near.on("close", () => far.end());
    for (const socket of [near, far]) socket.on("error", () => {});
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(link, { port: server.address().port, close: () => server.close() });
}

async function setUpThrough(port, onTestFinished) {
  const [url, link] = await Promise.all([postgres.createDatabase(), startLink(port)]);
  await runSql(url, "CREATE TABLE counters AS SELECT name, 0 AS value FROM unnest(ARRAY['a', 'b']) AS name");
  const database = new PostgresDatabase(new Secret(url.replace(`:${postgres.port}/`, `:${link.port}/`)), () => {});
  const other = await connect(url);
  onTestFinished(() => Promise.all([database.close(), other.end(), link.close()]));

  const waiting = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
  const blockedPid = () => waitFor("a statement to wait", async () => (await runSql(url, waiting))[0]?.pid);
  return { url, database, link, other, blockedPid };
}

/** Breaks the link the first time that the client sends this text. */
function breakOnce(link, text, fault) {
  link.onSend = (sent) => {
    if (!sent.includes(text)) return undefined;
    link.onSend = () => {};
    return fault;
  };
}

beforeAll(async () => {
  if (!lacksPostgres) postgres = await startPostgres();
});
afterAll(() => postgres?.stop());

describe.skipIf(lacksPostgres).concurrent("a fault between the pool and PostgreSQL", () => testFaults());

describe.skipIf(lacksPgBouncer).concurrent.each([
  ["at its defaults", {}],
  ["in transaction pooling", { pool_mode: "transaction" }],
])("a fault on the way through PgBouncer %s", (_, settings) => testFaults(settings));

function testFaults(poolerSettings) {
  let pooler;
  beforeAll(async () => {
    if (poolerSettings) pooler = await startPgBouncer(postgres, poolerSettings);
  });
  afterAll(() => pooler?.stop());
  const setUp = (onTestFinished) => setUpThrough((pooler ?? postgres).port, onTestFinished);

  test("reads and writes have the time-outs, and the server itself ends one that takes too long", async (context) => {
    const { database } = await setUp(context.onTestFinished);
    const timeouts = sql`
      SELECT current_setting('statement_timeout') AS busy, current_setting('idle_in_transaction_session_timeout') AS idle`;
    expect(await database.query(timeouts)).toEqual([{ busy: "5s", idle: "4s" }]);
    expect(await database.batch([timeouts])).toEqual([[{ busy: "5s", idle: "4s" }]]);

    const slow = sql`SELECT pg_sleep(30)`;
    const faults = await Promise.all(
      [database.query(slow), database.batch([slow])].map((call) => call.catch((fault) => fault)),
    );
    const cancelled = { ...UNAVAILABLE, cause: { code: "57014" } };
    expect(faults).toMatchObject([cancelled, cancelled]);
    expect(await database.query(COUNT)).toEqual([{ value: 0 }]);
  });

  test("a connection that breaks before the commit is replaced, and the batch counts once", async (context) => {
    const { database, link } = await setUp(context.onTestFinished);
    breakOnce(link, "UPDATE", "cut");
    await database.batch([raise("a")]);
    breakOnce(link, "SELECT", "cut");
    expect(await database.query(COUNT)).toEqual([{ value: 1 }]);
  });

  test("a commit without an answer is a 503, and is not sent again", async (context) => {
    const { database, link } = await setUp(context.onTestFinished);
    breakOnce(link, "COMMIT\0", "cut");
    await expect(database.batch([raise("a")])).rejects.toMatchObject(UNAVAILABLE);
    expect(await database.batch([COUNT])).toEqual([[{ value: 1 }]]);
  });

  test("a server that says nothing is a 503, and the next call gets through", async (context) => {
    const { database, link } = await setUp(context.onTestFinished);
    breakOnce(link, "SELECT", "drop");
    await expect(database.query(COUNT)).rejects.toMatchObject(UNAVAILABLE);
    expect(await database.query(COUNT)).toEqual([{ value: 0 }]);
  });

  test("a node that falls silent in a batch loses its turn to the next", async (context) => {
    const { database, link } = await setUp(context.onTestFinished);
    const silence = new Promise((resolve) => {
      link.onSend = (sent) => {
        if (!sent.includes("COMMIT\0")) return undefined;
        resolve();
        return "drop";
      };
    });
    const silent = expect(database.batch([raise("a"), raise("a")])).rejects.toMatchObject(UNAVAILABLE);
    await silence;
    link.onSend = () => {};
    expect(await database.batch([raise("a"), COUNT])).toEqual([[], [{ value: 1 }]]);
    await silent;
  });

  test("a write behind someone else's lock gives up, while reads go on", async (context) => {
    const { database, other, blockedPid } = await setUp(context.onTestFinished);
    await other.query("BEGIN; LOCK counters IN EXCLUSIVE MODE");
    const write = expect(database.batch([raise("a")])).rejects.toMatchObject(UNAVAILABLE);
    await blockedPid();
    expect(await database.query(COUNT)).toEqual([{ value: 0 }]);
    await write;
  });

  test("a batch that loses a deadlock to someone else runs again", async (context) => {
    const { database, other, blockedPid } = await setUp(context.onTestFinished);
    // Whoever looks for the deadlock first is the one to lose, so the other side never looks.
    await other.query("SET deadlock_timeout = '1h'; BEGIN; UPDATE counters SET value = 10 WHERE name = 'b'");
    const batch = database.batch([sql`SET LOCAL deadlock_timeout = '3s'`, raise("a"), raise("b"), COUNT]);
    await blockedPid();
    await other.query("UPDATE counters SET value = 10 WHERE name = 'a'; COMMIT");
    expect((await batch).at(-1)).toEqual([{ value: 11 }]);
  });

  test("a batch whose connection the server ends runs again", async (context) => {
    const { database, other, blockedPid } = await setUp(context.onTestFinished);
    await other.query("BEGIN; UPDATE counters SET value = 10 WHERE name = 'b'");
    const batch = database.batch([raise("a"), raise("b"), COUNT]);
    await other.query(`SELECT pg_terminate_backend(${await blockedPid()}); COMMIT`);
    expect((await batch).at(-1)).toEqual([{ value: 1 }]);
  });
}
