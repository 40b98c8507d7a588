import { execFile, execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { waitFor } from "./wait.js";

const DEBIAN_ROOT = "/usr/lib/postgresql";
const PROGRAMS = findPrograms();

/** What PostgreSQL takes each signal for. After `crash`, the next start recovers from the write-ahead log. */
const SHUTDOWN_SIGNALS = { fast: "SIGINT", crash: "SIGQUIT" };

/** Whether to skip the tests that need PostgreSQL. */
export const lacksPostgres = process.env.REQUIRE_ALL_TESTS !== "1" && PROGRAMS === undefined;

/**
 * Starts a throw-away PostgreSQL on a free port of loopback, with a password. With a `cert` and its `key`, it takes
 * only connections over TLS. Gives:
 * - `createDatabase(options)`, which gives the URL of a new one. The options are those of CREATE DATABASE
 * - `halt(mode)`, `resume()` and `restart(mode)`, which keep the port and the data. A mode is "fast" or "crash"
 * - `stop()`, which also removes the data
 */
export async function startPostgres({ cert, key } = {}) {
  if (PROGRAMS === undefined) throw new Error("PostgreSQL is not installed. On Debian, the package is postgresql.");
  const scratch = mkdtempSync(join(tmpdir(), "bucketpass-postgres-"));
  const options = { ...unprivileged(), cwd: scratch, env: { LC_ALL: "C" } };
  const password = randomBytes(12).toString("hex");
  const port = await freePort();
  const urlOf = (name) => `postgres://bucketpass:${password}@127.0.0.1:${port}/${name}`;
  let running;

  async function resume() {
    running = launch(port, options);
    await waitFor("PostgreSQL to listen", () => running.isReady());
  }

  const halt = (mode = "fast") => running?.end(SHUTDOWN_SIGNALS[mode]);

  async function stop() {
    await halt("crash");
    rmSync(scratch, { recursive: true, force: true });
  }

  async function createDatabase(clauses = "") {
    const name = `test_${randomBytes(6).toString("hex")}`;
    await runSql(
      urlOf("postgres") + (cert ? "?sslmode=no-verify" : ""),
      `CREATE DATABASE ${name} TEMPLATE template0 ${clauses}`,
    );
    return urlOf(name);
  }

  try {
    await initialize(password, options);
    if (cert) requireTls(cert, key, options);
    await resume();
  } catch (error) {
    await stop();
    throw error;
  }
  return { port, password, createDatabase, halt, resume, restart: (mode) => halt(mode).then(resume), stop };
}

/** A connection of the test's own, behind the product's back. The caller ends it. */
export async function connect(url) {
  const client = new pg.Client(url);
  await client.connect();
  return client;
}

export async function runSql(url, text) {
  const client = await connect(url);
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

async function initialize(password, options) {
  writeFileSync(join(options.cwd, "password"), password);
  if (options.uid !== undefined) {
    for (const name of [".", "password"]) chownSync(join(options.cwd, name), options.uid, options.gid);
  }
  const flags = ["--username=bucketpass", "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8", "--no-sync"];
  await promisify(execFile)(join(PROGRAMS, "initdb"), [...flags, "data"], options);
}

function requireTls(cert, key, { cwd, uid, gid }) {
  const files = {
    "server.crt": cert,
    "server.key": key,
    "postgresql.auto.conf": "ssl = on\n",
    "pg_hba.conf": "hostssl all all 127.0.0.1/32 scram-sha-256\n",
  };
  for (const [name, text] of Object.entries(files)) {
    writeFileSync(join(cwd, "data", name), text, { mode: 0o600 });
    if (uid !== undefined) chownSync(join(cwd, "data", name), uid, gid);
  }
}

function launch(port, options) {
  // The tests end processes and never the machine, so nothing is lost without fsync.
  const settings = [`port=${port}`, "listen_addresses=127.0.0.1", "unix_socket_directories=", "fsync=off"];
  const words = ["-D", "data", ...settings.flatMap((setting) => ["-c", setting])];
  const child = spawn(join(PROGRAMS, "postgres"), words, { ...options, stdio: ["ignore", "ignore", "pipe"] });
  let log = "";
  child.stderr.on("data", (text) => {
    log += text;
  });

  const abandon = () => child.kill(SHUTDOWN_SIGNALS.crash);
  process.once("exit", abandon);
  const exited = once(child, "exit").then(() => process.off("exit", abandon));
  return {
    isReady() {
      if (child.exitCode !== null) throw new Error(`PostgreSQL exited at its start:\n${log}`);
      return log.includes("ready to accept connections");
    },
    async end(signal) {
      child.kill(signal);
      await exited;
    },
  };
}

/** PostgreSQL and PgBouncer refuse to run as root. */
export function unprivileged() {
  if (process.getuid() !== 0) return {};
  const idOf = (flag) => Number(execFileSync("id", [flag, "nobody"]));
  return { uid: idOf("-u"), gid: idOf("-g") };
}

/** PostgreSQL cannot be given port 0. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Debian keeps the server's programs off the PATH, in a folder for each version. */
function findPrograms() {
  const versions = existsSync(DEBIAN_ROOT) ? readdirSync(DEBIAN_ROOT).sort((a, b) => b - a) : [];
  const folders = [
    ...versions.map((version) => join(DEBIAN_ROOT, version, "bin")),
    ...process.env.PATH.split(delimiter),
  ];
  return folders.find((folder) => existsSync(join(folder, "initdb")));
}
