// Runs the bundle in workerd, through Miniflare, on loopback ports that only the edge has a use for.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { createInterface } from "node:readline";
import { VARIABLE_PREFIX } from "../../dist/base/variables.js";

/** @import { ChildProcess } from "node:child_process" */

// To `import` this large CommonJS file, Node would first scan it for its exports, which doubles the time to load it.
const { Miniflare } = /** @type {typeof import("miniflare")} */ (createRequire(import.meta.url)("miniflare"));

const LOOPBACK = "127.0.0.1";
const GATE = readFileSync(new URL("gate.js", import.meta.url), "utf8");

/**
 * `ready` gives the way in and any D1 binding. `died` settles if workerd exits before `close` is called.
 * @param {{ script: string, options: import("./bundle.js").RuntimeOptions }} bundle
 * @param {import("../../dist/node/runtime.js").StartContext["variables"]} variables
 * @param {{ database: string, objects: string }} folder
 * @param {import("../../dist/node/output.js").Output} output
 */
export function startWorkerd({ script, options }, variables, folder, { writeLog, tell }) {
  const secret = randomBytes(32).toString("hex");
  const settings = Object.entries(variables).filter(([name]) => name.startsWith(VARIABLE_PREFIX));
  let closing = false;
  const exited = nextChildProcess().then(watchOver);
  /** @type {Promise<void>} */
  const died = new Promise((settle) => exited.then(() => closing || settle()));

  const miniflare = withoutItsSignalHandlers({
    ...options,
    modulesRoot: "/",
    modules: [
      { type: "ESModule", path: "/gate.js", contents: GATE },
      { type: "ESModule", path: "/worker.js", contents: script },
    ],
    bindings: { ...Object.fromEntries(settings), EDGE_SECRET: secret },
    d1Persist: resolve(folder.database),
    r2Persist: resolve(folder.objects),
    // Miniflare would otherwise ask Cloudflare for a sample of `request.cf`.
    cf: false,
    host: LOOPBACK,
    port: 0,
    // Miniflare's usual port compresses and decompresses replies, and has routes of its own. This one has neither.
    unsafeDirectSockets: [{ host: LOOPBACK, port: 0 }],
    handleRuntimeStdio(stdout, stderr) {
      // By whole lines, since the edge writes to the same log.
      createInterface({ input: stdout }).on("line", writeLog);
      createInterface({ input: stderr }).on("line", tell);
    },
  });

  async function connect() {
    const { port } = await miniflare.unsafeGetDirectURL();
    const d1 = options.d1Databases.length > 0 ? await miniflare.getD1Database("DATABASE") : undefined;
    return { inlet: { host: LOOPBACK, port: Number(port), secret }, d1 };
  }

  function close() {
    closing = true;
    return miniflare.dispose();
  }

  return { ready: connect(), died, close };
}

/**
 * Miniflare exits the process on a signal, which would cut off the requests in flight.
 * @param {import("miniflare").MiniflareOptions} options
 */
function withoutItsSignalHandlers(options) {
  const signals = /** @type {const} */ (["SIGINT", "SIGTERM"]);
  const ours = new Map(signals.map((signal) => [signal, process.listeners(signal)]));
  const miniflare = new Miniflare(options);
  for (const [signal, listeners] of ours) {
    const added = process.listeners(signal).filter((listener) => !listeners.includes(listener));
    for (const listener of added) process.off(signal, listener);
  }
  return miniflare;
}

/**
 * Miniflare keeps workerd's process to itself, but Node announces each one that is started.
 * @returns {Promise<ChildProcess>}
 */
function nextChildProcess() {
  return new Promise((found) => {
    subscribe("child_process", function onChild(message) {
      unsubscribe("child_process", onChild);
      found(/** @type {{ process: ChildProcess }} */ (message).process);
    });
  });
}

/**
 * Settles when workerd exits. If this process is killed first, a shell sees its input close, and ends workerd.
 * @param {ChildProcess} workerd
 */
async function watchOver(workerd) {
  if (workerd.pid === undefined) return;
  // Windows has no `sh`, and needs none: there Node's children end with it.
  if (process.platform === "win32") return void (await once(workerd, "exit"));
  const script = 'read -r _; kill -KILL "$0"';
  const watchdog = spawn("sh", ["-c", script, String(workerd.pid)], { stdio: ["pipe", "ignore", "ignore"] });
  await once(workerd, "exit");
  watchdog.kill("SIGKILL");
}
