import { spawn } from "node:child_process";
import { closeSync, cpSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { waitFor } from "./wait.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const COMMANDS = { node: ["dist/cli/main.js", "serve"], workerd: ["scripts/start-worker.js"] };

/** "node" or "workerd": what the running vitest project is about. */
export const RUNTIME = process.env.TEST_RUNTIME ?? "node";

/** The program's bundle, if this run has made one (see bundles.js), and otherwise the program itself. */
export function bundleOf(program) {
  const folder = process.env.TEST_BUNDLES;
  return folder ? join(folder, basename(program)) : program;
}

/**
 * Starts the real product as a child process, on a free port and with a scratch data folder. Variables go by their full
 * names, such as BUCKETPASS_SESSION_SECONDS. If the server exits instead, the error has its `exitCode` and `stderr`.
 * With `shortcuts: false`, it starts just as for a user, without what bundles.js and first-start.js have prepared.
 *
 * Gives what `attachTo` gives, and:
 * - `stop()`, which also removes the scratch folder
 * - `restart(changedVariables, { signal })`, which keeps the port, the data and the log
 * - `halt(signal)`, which ends the process, gives its exit code, and keeps all else for a `restart`
 * - `signal(name)`, which does not wait for its effect
 */
export async function startServer(variables = {}, { runtime = RUNTIME, dataDir, shortcuts = true } = {}) {
  const [program, ...words] = COMMANDS[runtime];
  const command = [shortcuts ? bundleOf(program) : program, ...words];
  const scratch = mkdtempSync(join(tmpdir(), "bucketpass-test-"));
  const environment = {
    ...withoutOurVariables(process.env),
    BUCKETPASS_PORT: "0",
    BUCKETPASS_DATA_DIR: dataDir ?? join(scratch, "data"),
    ...variables,
  };
  if (shortcuts && runtime === "workerd" && dataDir === undefined) copyFirstStart(environment);
  let running;

  async function stop() {
    await running?.end("SIGTERM");
    rmSync(scratch, { recursive: true, force: true });
  }

  async function restart(changedVariables = {}, { signal = "SIGTERM" } = {}) {
    await running.end(signal);
    Object.assign(environment, { BUCKETPASS_PORT: new URL(running.url).port }, changedVariables);
    running = await launch(command, environment, scratch);
  }

  try {
    running = await launch(command, environment, scratch);
    const folder = environment.BUCKETPASS_DATA_DIR;
    const generatedToken = () => readFileSync(join(folder, "admin-token"), "utf8").trim();
    const adminToken = environment.BUCKETPASS_ISSUER_URL
      ? undefined
      : (environment.BUCKETPASS_ADMIN_TOKEN ?? generatedToken());
    const facts = { runtime, url: running.url, adminToken, dataDir: folder, scratch };
    return {
      ...attachTo(facts),
      stop,
      restart,
      halt: (signal = "SIGTERM") => running.end(signal),
      signal: (name) => running.child.kill(name),
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Copies what the server of first-start.js made, unless these variables would have a first start make something else. */
function copyFirstStart(environment) {
  const original = process.env.TEST_FIRST_START;
  const ruleItOut = ["ADMIN_TOKEN", "ISSUER_URL", "MASTER_KEYS", "MAX_KEY_TTL"];
  if (!original || ruleItOut.some((name) => `BUCKETPASS_${name}` in environment)) return;
  for (const path of ["worker/d1", "worker/master-keys", "demo.env"]) {
    cpSync(join(original, path), join(environment.BUCKETPASS_DATA_DIR, path), { recursive: true });
  }
}

/** A running server, from plain facts that can be passed between processes. Its output is in files for that reason. */
export function attachTo(facts) {
  const stdout = () => readFileSync(join(facts.scratch, "stdout"), "utf8");
  const stderr = () => readFileSync(join(facts.scratch, "stderr"), "utf8");

  const parsed = [];
  let parsedBytes = 0;

  /** The log so far, parsed. What follows the last line break is still being written. */
  function logs() {
    // The shared server's log grows long, so no line is parsed twice.
    const bytes = readFileSync(join(facts.scratch, "stdout"));
    const end = bytes.lastIndexOf("\n") + 1;
    const lines = bytes.toString("utf8", parsedBytes, end).split("\n").slice(0, -1);
    for (const line of lines.map((text) => JSON.parse(text))) parsed.push(line);
    parsedBytes = end;
    return [...parsed];
  }

  /** Waits for the log line of the request that got this answer. */
  function logOf({ requestId }) {
    return waitFor(`the log line of ${requestId}`, () => logs().find((line) => line.request_id === requestId));
  }

  return { ...facts, facts, stdout, stderr, logs, logOf };
}

async function launch(command, env, scratch) {
  const stderrPath = join(scratch, "stderr");
  writeFileSync(stderrPath, "");
  const output = [openSync(join(scratch, "stdout"), "a"), openSync(stderrPath, "a")];
  const child = spawn(process.execPath, command, { cwd: ROOT, env, stdio: ["ignore", ...output] });
  for (const descriptor of output) closeSync(descriptor);

  const abandon = () => child.kill();
  process.once("exit", abandon);
  const exited = new Promise((resolve) => child.once("exit", resolve)).then(() => process.off("exit", abandon));

  async function end(signal) {
    child.kill(signal);
    await exited;
    return child.exitCode;
  }

  function announcedUrl() {
    const stderr = readFileSync(stderrPath, "utf8");
    if (child.exitCode === null && child.signalCode === null) return /is listening on (\S+)\n/.exec(stderr)?.[1];
    throw Object.assign(new Error(`The server exited at its start:\n${stderr}`), { exitCode: child.exitCode, stderr });
  }

  try {
    return { url: await waitFor("the server to listen", announcedUrl), child, end };
  } catch (error) {
    await end("SIGTERM");
    throw error;
  }
}

/** Whatever the developer's shell has set up for a real deployment must not steer a test. */
export function withoutOurVariables(environment) {
  return Object.fromEntries(Object.entries(environment).filter(([name]) => !/^(BUCKETPASS|AWS)_/.test(name)));
}
