// What the deployment asks of wrangler 4.86, which alone talks to Cloudflare.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { StartupError } from "../../dist/base/errors.js";

/** @typedef {Awaited<ReturnType<typeof openProject>>} Project */
/** @typedef {{ code: number | null, stdout: string, stderr: string }} Outcome */
/**
 * @typedef {object} Config What this script reads of wrangler's configuration.
 * @property {string} name
 * @property {string} topLevelName
 * @property {Record<string, unknown>} vars
 * @property {{ binding: string, database_name?: string, database_id?: string }[]} d1_databases
 * @property {{ binding: string }[]} [services]
 */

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
  /** @type {Config} */
  const config = jsonOf(await runNode(["--eval", PRINT_CONFIG, WRANGLER, path, environment]), `read ${path}`);
  /** @type {typeof runNode} */
  const wrangler = (words, ...rest) => runNode([WRANGLER, ...words, "--config", path, `--env=${environment}`], ...rest);

  /** The names of the Worker's secrets. */
  async function listSecrets() {
    const result = await wrangler(["secret", "list", "--format", "json"]);
    // wrangler says this only when Cloudflare has answered that there is no such Worker.
    if (result.code !== 0 && /Worker "[^"]+"( \(env: \w+\))? not found\./.test(result.stderr)) return [];
    /** @type {{ name: string }[]} */
    const secrets = jsonOf(result, "list the Worker's secrets");
    return secrets.map(({ name }) => name);
  }

  async function hasDatabase() {
    const wanted = config.d1_databases.find(({ binding }) => binding === "DATABASE");
    if (!wanted) return false;
    /** @type {{ name: string, uuid: string }[]} */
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
   * @param {Record<string, string | undefined>} secrets
   * @returns {Promise<string[]>} The Worker's addresses, routes and schedules, as wrangler prints them.
   */
  function deploy(secrets) {
    return withPrivateFolder(async (folder) => {
      // Any user of this machine can read a command's arguments, so secrets go through a file.
      const file = join(folder, "secrets.json");
      writeFileSync(file, JSON.stringify(secrets), { mode: 0o600 });
      const report = join(folder, "report.jsonl");
      const words = ["deploy", "--strict", "--secrets-file", file];
      const { code } = await wrangler(words, "inherit", { WRANGLER_OUTPUT_FILE_PATH: report });
      if (code !== 0) throw new StartupError("wrangler did not finish. Mend the cause above, and run this again.");
      const lines = readFileSync(report, "utf8").trim().split("\n");
      return lines.flatMap((line) => JSON.parse(line).targets ?? []);
    });
  }

  const { name, topLevelName: issuerName, vars } = config;
  const isValidator = environment === "validator";
  const hasIssuerBinding = config.services?.some(({ binding }) => binding === "ISSUER") ?? false;
  return { name, issuerName, vars, isValidator, hasIssuerBinding, listSecrets, hasDatabase, build, deploy };
}

/**
 * With no input, wrangler asks nothing and leaves the configuration file alone.
 * @param {string[]} words
 * @param {"pipe" | "inherit"} [output]
 * @param {Record<string, string>} [variables]
 * @returns {Promise<Outcome>}
 */
async function runNode(words, output = "pipe", variables = {}) {
  const env = { ...ENVIRONMENT, ...variables };
  const child = spawn(process.execPath, words, { env, stdio: ["ignore", output, output] });
  /** @param {import("node:stream").Readable | null} stream */
  const read = (stream) => (stream ? text(stream) : "");
  const [stdout, stderr, [code]] = await Promise.all([read(child.stdout), read(child.stderr), once(child, "close")]);
  return { code, stdout, stderr };
}

/**
 * wrangler may put a notice, such as that of a proxy, on the lines before its JSON.
 * @param {Outcome} outcome
 * @param {string} task
 */
function jsonOf({ code, stdout, stderr }, task) {
  const start = stdout.search(/^[[{]/m);
  if (code === 0 && start >= 0) return JSON.parse(stdout.slice(start));
  throw new StartupError(`Could not ${task}, so nothing was changed.\n${stderr.trim()}`);
}

/**
 * The folder lasts for one call, also if a signal ends it.
 * @template Result
 * @param {(folder: string) => Promise<Result>} use
 */
async function withPrivateFolder(use) {
  const folder = mkdtempSync(join(tmpdir(), "bucketpass-deploy-"));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  for (const signal of /** @type {const} */ (["SIGINT", "SIGTERM", "SIGHUP"])) {
    process.once(signal, () => {
      remove();
      // Windows cannot raise each of these again, so this is the code that a shell would report.
      process.exit(128 + constants.signals[signal]);
    });
  }
  try {
    return await use(folder);
  } finally {
    remove();
  }
}
