// What the deployment asks of wrangler 4.86, which alone talks to Cloudflare.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { StartupError } from "../../dist/base/errors.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** Not bin/wrangler.js, which exits with 0 when a signal has killed the process that does the work. */
export const WRANGLER = join(ROOT, "node_modules/wrangler/wrangler-dist/cli.js");

const ENVIRONMENT = {
  ...process.env,
  // Either could make wrangler deploy another Worker than the one whose secrets were listed.
  CLOUDFLARE_ENV: undefined,
  WRANGLER_CI_OVERRIDE_NAME: undefined,
  // Plain output that can be parsed, and no request body in wrangler's log file.
  FORCE_COLOR: "0",
  WRANGLER_LOG: "log",
  WRANGLER_LOG_SANITIZE: "true",
  WRANGLER_HIDE_BANNER: "true",
};

/** Runs in a process of its own, because wrangler exits on a signal in any process that has loaded it. */
const PRINT_CONFIG = `
  const [wrangler, config, env] = process.argv.slice(1);
  try {
    console.log(JSON.stringify(require(wrangler).unstable_readConfig({ config, env }, { hideWarnings: true })));
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
`;

/** One environment of a wrangler configuration: "validator", or "" for the top level. */
export async function openProject(configPath = join(ROOT, "wrangler.toml"), environment = "") {
  const path = resolve(configPath);
  const config = jsonOf(await runNode(["--eval", PRINT_CONFIG, WRANGLER, path, environment]), `read ${path}`);
  const wrangler = (words, output) => runNode([WRANGLER, ...words, "--config", path, `--env=${environment}`], output);

  /** The names of the Worker's secrets. */
  async function listSecrets() {
    const result = await wrangler(["secret", "list", "--format", "json"]);
    // wrangler says this only when Cloudflare has answered that there is no such Worker.
    if (result.code !== 0 && /Worker "[^"]+"( \(env: \w+\))? not found\./.test(result.stderr)) return [];
    return jsonOf(result, "list the Worker's secrets").map(({ name }) => name);
  }

  async function hasDatabase() {
    const wanted = config.d1_databases.find(({ binding }) => binding === "DATABASE");
    if (!wanted) return false;
    const databases = jsonOf(await wrangler(["d1", "list", "--json"]), "list the D1 databases");
    return databases.some(({ name, uuid }) => name === wanted.database_name || uuid === wanted.database_id);
  }

  async function build() {
    const { code } = await wrangler(["deploy", "--dry-run"], "inherit");
    if (code !== 0) throw new StartupError("The Worker does not build.");
  }

  /**
   * wrangler creates the database and the bucket that the bindings name, if they are missing. It then uploads the code
   * and these secrets as one version, which keeps all other secrets. Without --strict it would answer its own
   * questions with yes, such as whether to overwrite a secret with a variable.
   */
  async function deploy(secrets) {
    const upload = (file) => wrangler(["deploy", "--strict", "--secrets-file", file], "inherit");
    const { code } = await withPrivateFile(JSON.stringify(secrets), upload);
    if (code !== 0) throw new StartupError("wrangler did not finish. Mend the cause above, and run this again.");
  }

  const { name, topLevelName: issuerName, vars } = config;
  return { name, issuerName, vars, isValidator: environment === "validator", listSecrets, hasDatabase, build, deploy };
}

/** With no input, wrangler asks nothing and leaves the configuration file alone. */
async function runNode(words, output = "pipe") {
  const child = spawn(process.execPath, words, { env: ENVIRONMENT, stdio: ["ignore", output, output] });
  const read = (stream) => (stream ? text(stream) : "");
  const [stdout, stderr, [code]] = await Promise.all([read(child.stdout), read(child.stderr), once(child, "close")]);
  return { code, stdout, stderr };
}

/** wrangler may put a notice, such as that of a proxy, on the lines before its JSON. */
function jsonOf({ code, stdout, stderr }, task) {
  const start = stdout.search(/^[[{]/m);
  if (code === 0 && start >= 0) return JSON.parse(stdout.slice(start));
  throw new StartupError(`Could not ${task}, so nothing was changed.\n${stderr.trim()}`);
}

/** Any user of this machine can read a command's arguments, so secrets go through a file that lasts for one call. */
async function withPrivateFile(content, use) {
  const folder = mkdtempSync(join(tmpdir(), "bucketpass-deploy-"));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.once(signal, () => {
      remove();
      process.kill(process.pid, signal);
    });
  }
  try {
    const file = join(folder, "secrets.json");
    writeFileSync(file, content, { mode: 0o600 });
    return await use(file);
  } finally {
    remove();
  }
}
