import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { DatabaseSync } from "@photostructure/sqlite";
import { Miniflare } from "miniflare";
import { loadBundle } from "../../scripts/local-worker/bundle.js";
import { newRingEntry } from "../../src/settings/values.ts";
import { RUNTIME, startServer } from "./server.js";

/**
 * Starts a server for each set of variables, all on one database and one store. Gives `servers`, `stop()`, and
 * `runSql(text)`, which acts on the database behind their backs.
 */
export function startFleet(variableSets) {
  const common = {
    BUCKETPASS_ADMIN_TOKEN: randomBytes(32).toString("hex"),
    BUCKETPASS_MASTER_KEYS: newRingEntry("m1"),
  };
  const environments = variableSets.map((variables) => ({ ...common, ...variables }));
  return RUNTIME === "node" ? startProcesses(environments) : startIsolates(environments);
}

async function startProcesses(environments) {
  const servers = [];
  async function stop() {
    // The first owns the data folder.
    for (const server of servers.toReversed()) await server.stop();
  }
  function runSql(text) {
    const database = new DatabaseSync(join(servers[0].dataDir, "directory.db"));
    database.exec(`PRAGMA busy_timeout = 10000; ${text}`);
    database.close();
  }
  try {
    for (const variables of environments) servers.push(await startServer(variables, { dataDir: servers[0]?.dataDir }));
    return { servers, stop, runSql };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Local D1 fails a query that meets one from another process, so these Workers share one workerd, an isolate each. */
async function startIsolates(environments) {
  const { script, options } = await loadBundle();
  const workers = environments.map((bindings, index) => ({
    ...options,
    name: `server-${index}`,
    modulesRoot: "/",
    modules: [{ type: "ESModule", path: "/worker.js", contents: script }],
    bindings,
    unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
  }));
  const miniflare = new Miniflare({
    workers,
    cf: false,
    host: "127.0.0.1",
    port: 0,
    handleRuntimeStdio(stdout, stderr) {
      stdout.resume();
      stderr.pipe(process.stderr);
    },
  });
  const connect = async ({ name, bindings }) => ({
    url: (await miniflare.unsafeGetDirectURL(name)).origin,
    adminToken: bindings.BUCKETPASS_ADMIN_TOKEN,
  });
  return {
    servers: await Promise.all(workers.map(connect)),
    stop: () => miniflare.dispose(),
    runSql: async (text) => (await miniflare.getD1Database("DATABASE")).exec(text),
  };
}
