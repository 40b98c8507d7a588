// Serves the Worker in local workerd, on local D1 and R2. `npm run start:worker` builds dist/ and then runs this.
import { subscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { StartupError } from "../dist/base/errors.js";
import { describeError, jsonLog } from "../dist/base/log.js";
import { createD1Database } from "../dist/db/d1.js";
import { createDb } from "../dist/db/db.js";
import { migrate } from "../dist/db/migrations.js";
import { standardOutput } from "../dist/node/output.js";
import { startRuntime } from "../dist/node/runtime.js";
import { checkFitsWorker } from "../dist/settings/variables.js";
import { loadBundle } from "./local-worker/bundle.js";
import { createEdge } from "./local-worker/edge.js";
import { startWorkerd } from "./local-worker/workerd.js";

/** @import { Socket } from "node:net" */
/** @import { StartContext } from "../dist/node/runtime.js" */
/** @typedef {StartContext<Parameters<typeof createEdge>[2]["settings"]>} EitherContext */

const stop = new AbortController();
const stopped = once(stop.signal, "abort");
const { writeLog, tell } = standardOutput();

/** @param {string} message */
function fail(message) {
  // Ctrl-C reaches wrangler and workerd too, and their end is then no failure.
  if (stop.signal.aborted) return;
  tell(`bucketpass: ${message}`);
  process.exitCode = 1;
  stop.abort();
}

/** @param {unknown} error */
function failWith(error) {
  fail(error instanceof StartupError ? error.message : describeError(error));
}

/**
 * @param {EitherContext} context
 * @param {"issuer" | "validator"} role
 */
async function startWorker({ variables, settings, folder, stopping, onClose }, role) {
  /** @type {import("node:http").Server | undefined} */
  let edge;
  // Miniflare opens a helper port in this process, where anyone may have files written and quoted. We need none of it.
  subscribe("net.server.socket", (message) => {
    const { socket } = /** @type {{ socket: Socket & { server?: unknown } }} */ (message);
    if (socket.server !== edge) socket.destroy();
  });

  const workerd = startWorkerd(await loadBundle(role), variables, folder, { writeLog, tell });
  onClose(() => workerd.close());
  const { inlet, d1 } = await workerd.ready;
  // A signal that came at the same moment is handled first.
  workerd.died.then(() => setImmediate(fail, "workerd has stopped. Its last words, if any, are above."));
  edge = createEdge(inlet, jsonLog(writeLog, Date.now), { settings, stopping });
  return { server: edge, d1 };
}

/** @param {EitherContext} context */
async function openValidator(context) {
  return (await startWorker(context, "validator")).server;
}

/** @param {StartContext} context */
async function open(context) {
  const { settings } = context;
  const { server, d1 } = await startWorker(context, "issuer");
  if (!d1) throw new StartupError("wrangler.toml gives the issuer no D1 database.");
  const database = createD1Database(d1);
  await migrate(database);
  const options = { masterKeys: settings.MASTER_KEYS, maxKeyLifetime: settings.MAX_KEY_TTL, now: Date.now };
  return { db: createDb(database, options), server };
}

// Not `once`: under npm, Ctrl-C arrives twice, from the terminal and from npm.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stop.abort());

try {
  checkFitsWorker(process.env);
  const server = await startRuntime({ name: "worker", open, openValidator }, process.env, tell);
  // Not awaited: start.js keeps builds away until this module has run to its end.
  stopped.then(() => server.close()).catch(failWith);
} catch (error) {
  failWith(error);
}
