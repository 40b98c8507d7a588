import { spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { freePort, lacksPostgres, unprivileged } from "./postgres.js";
import { waitFor } from "./wait.js";

const PROGRAM = ["/usr/sbin", ...process.env.PATH.split(delimiter)]
  .map((folder) => join(folder, "pgbouncer"))
  .find(existsSync);

/** Whether to skip the tests that need PgBouncer. */
export const lacksPgBouncer = lacksPostgres || (process.env.REQUIRE_ALL_TESTS !== "1" && PROGRAM === undefined);

/**
 * Starts PgBouncer on loopback, in front of what `startPostgres` gave. But for its address, its password and the given
 * settings, it has its defaults. `through(url)` turns the URL of a database into one that leads through it.
 */
export async function startPgBouncer(postgres, settings = {}) {
  if (PROGRAM === undefined) throw new Error("PgBouncer is not installed. On Debian, the package is pgbouncer.");
  const scratch = mkdtempSync(join(tmpdir(), "bucketpass-pgbouncer-"));
  const port = await freePort();
  const all = { listen_addr: "127.0.0.1", listen_port: port, unix_socket_dir: "", auth_file: "users", ...settings };
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}`);
  const databases = `[databases]\n* = host=127.0.0.1 port=${postgres.port}`;
  writeFileSync(join(scratch, "pgbouncer.ini"), `${databases}\n[pgbouncer]\n${lines.join("\n")}\n`);
  writeFileSync(join(scratch, "users"), `"bucketpass" "${postgres.password}"\n`);
  const user = unprivileged();
  if (user.uid !== undefined) {
    for (const name of [".", "pgbouncer.ini", "users"]) chownSync(join(scratch, name), user.uid, user.gid);
  }

  const child = spawn(PROGRAM, ["pgbouncer.ini"], {
    ...user,
    cwd: scratch,
    env: {},
    stdio: ["ignore", "ignore", "pipe"],
  });
  let log = "";
  child.stderr.on("data", (text) => {
    log += text;
  });
  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  const exited = once(child, "exit").then(() => process.off("exit", kill));

  async function stop() {
    kill();
    await exited;
    rmSync(scratch, { recursive: true, force: true });
  }

  try {
    await waitFor("PgBouncer to listen", () => {
      if (child.exitCode !== null) throw new Error(`PgBouncer exited at its start:\n${log}`);
      return log.includes("process up");
    });
  } catch (error) {
    await stop();
    throw error;
  }
  return { port, through: (url) => url.replace(`:${postgres.port}/`, `:${port}/`), stop };
}
