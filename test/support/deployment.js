import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { migrate } from "../../src/db/migrations.ts";
import { sql } from "../../src/db/sql.ts";
import { SqliteDatabase } from "../../src/db/sqlite.ts";
import { createHttpServer, listen } from "../../src/node/http-server.ts";
import { createApp } from "../../src/server/router.ts";
import { createServices } from "../../src/server/services.ts";
import { newRingEntry } from "../../src/settings/values.ts";
import { parseSettings } from "../../src/settings/variables.ts";
import { openDiskStore } from "../../src/storage/disk/store.ts";
import { adminClient } from "./admin.js";
import { NOW } from "./values.js";

export function advance(milliseconds) {
  vi.setSystemTime(Date.now() + milliseconds);
}

/**
 * Gives a way to start servers on one SQLite file, under a clock that only `advance` moves. Like Workers, they read
 * the feed only when requests make them. Each has its `services`, an `admin` client, the `events` that it has logged,
 * `isDown`, which fails its SQL, and `afterQuery`, which is awaited between a query and its result.
 */
export async function createDeployment() {
  vi.useFakeTimers({ toFake: ["Date"], now: NOW });
  const now = () => Date.now();
  const folder = mkdtempSync(join(tmpdir(), "bucketpass-sessions-"));
  const secrets = {
    BUCKETPASS_ADMIN_TOKEN: "t".repeat(32),
    BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
    BUCKETPASS_MASTER_KEYS: newRingEntry("m1"),
  };
  const masterKeys = parseSettings(secrets).MASTER_KEYS;
  const sqlite = new SqliteDatabase(join(folder, "directory.db"));
  const store = await openDiskStore({ directory: join(folder, "objects"), masterKeys, now, log: () => {} });
  onTestFinished(async () => {
    vi.useRealTimers();
    sqlite.close();
    await store.close();
    rmSync(folder, { recursive: true });
  });
  await migrate(sqlite);

  async function start(variables = {}) {
    const server = { adminToken: secrets.BUCKETPASS_ADMIN_TOKEN, events: [], isDown: false, afterQuery: () => {} };
    const log = (event) => server.events.push(event);
    const settings = parseSettings({ ...secrets, ...variables });
    const services = createServices(settings, { database: withFaults(sqlite, server), store, now, log });
    const http = createHttpServer(createApp(services), log);
    onTestFinished(() => http.close());
    return Object.assign(server, { services, url: await listen(http, "127.0.0.1", 0), admin: adminClient(server) });
  }
  return { start, sqlite, secrets, folder };
}

function withFaults(sqlite, server) {
  const orFault = (statement) => (server.isDown ? sql`SELECT * FROM out_of_reach` : statement);
  return {
    async query(statement) {
      const rows = await sqlite.query(orFault(statement));
      await server.afterQuery(statement.text);
      return rows;
    },
    batch: (statements) => sqlite.batch(statements.map(orFault)),
  };
}

/** Runs `work` once, when the server has read a matching query's rows and has not yet acted on them. */
export function interleave(server, pattern, work) {
  const once = vi.fn(work);
  server.afterQuery = (text) => (pattern.test(text) && once.mock.calls.length === 0 ? once() : undefined);
  return once;
}
