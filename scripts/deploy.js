// Deploys the Worker, with its D1 database, its R2 bucket and its secrets. docs/workers.md describes it.
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { StartupError } from "../dist/base/errors.js";
import { DEFAULT_DATA_DIR } from "../dist/base/variables.js";
import { addressAmong, waitUntilReady } from "./deploy/readiness.js";
import { checkSettings, generateSecrets, requiredSecrets, secretsToSend } from "./deploy/secrets.js";
import { openProject, ROOT } from "./deploy/wrangler.js";

/** @import { Project } from "./deploy/wrangler.js" */

const DEFAULT_WAIT_SECONDS = 120;

const USAGE = `Usage: node scripts/deploy.js [options]

  --validator     deploy the validator environment, which has no database and no master key
  --dry-run       check the settings and build the bundle; call nobody and write no secret
  --secrets FILE  where secrets are read from and saved to (default: .bucketpass/WORKER.env)
  --config FILE   wrangler's configuration (default: wrangler.toml)
  --url ORIGIN    where to check that the Worker is ready (default: its route, or its workers.dev address)
  --wait SECONDS  how long it may take to become ready (default: ${DEFAULT_WAIT_SECONDS}); 0 leaves the check out`;

function readOptions() {
  const flag = /** @type {const} */ ({ type: "boolean" });
  const text = /** @type {const} */ ({ type: "string" });
  const options = { validator: flag, "dry-run": flag, help: flag, secrets: text, config: text, url: text, wait: text };
  try {
    const { url, wait = String(DEFAULT_WAIT_SECONDS), ...others } = parseArgs({ options }).values;
    if (!/^\d+$/.test(wait)) throw new Error("--wait must be a whole number of seconds.");
    if (url !== undefined && !(/^https?:\/\/[^/?#@]+\/?$/.test(url) && URL.canParse(url))) {
      throw new Error("--url must be an address such as https://example.com, with no path.");
    }
    return { ...others, url, wait: Number(wait) };
  } catch (error) {
    throw new StartupError(`${/** @type {Error} */ (error).message}\n\n${USAGE}`);
  }
}

/**
 * @param {Project} project
 * @param {string} file
 */
async function rehearse(project, file) {
  const required = requiredSecrets(project);
  checkSettings(project, secretsToSend(file, required));
  await project.build();
  console.log(`\nA real run deploys ${project.name}, and creates whichever of the resources above is missing.`);
  console.log(`It adds those of these secrets that the Worker lacks, by way of ${file}: ${required.join(", ")}.`);
}

/**
 * Gives wrangler's list of where the Worker now runs.
 * @param {Project} project
 * @param {string} file
 */
async function deploy(project, file) {
  const required = requiredSecrets(project);
  checkSettings(project, {});
  // Both throw unless Cloudflare gives a clear answer, so a failed call never passes for an empty account.
  const [deployed, hasDatabase] = await Promise.all([project.listSecrets(), project.hasDatabase()]);
  const missing = required.filter((name) => !deployed.includes(name));

  // A new key opens nothing that exists: neither a database's secrets, nor the tokens of a validator's issuer.
  const isFirstDeployment = !project.isValidator && !hasDatabase && missing.length === required.length;
  if (isFirstDeployment && generateSecrets(file)) {
    console.log(`Saved the admin token and the keys in ${file}.`);
    console.log("Cloudflare never shows them again, and the data is lost without the master key: keep a copy.");
  }

  const secrets = secretsToSend(file, missing);
  const unknown = missing.filter((name) => !(name in secrets));
  if (unknown.length > 0) {
    throw new StartupError(
      `Neither the Worker ${project.name} nor ${file} has ${unknown.join(", ")}. Add a line NAME=VALUE to that file ` +
        "for each. Keys are made only for an issuer with no database and no secret yet. Nothing was deployed.",
    );
  }
  checkSettings(project, secrets);

  const targets = await project.deploy(secrets);
  console.log(`\nDeployed ${project.name}. Secrets added: ${Object.keys(secrets).join(", ") || "none"}.`);
  return targets;
}

async function main() {
  const options = readOptions();
  if (options.help) return console.log(USAGE);
  const project = await openProject(options.config, options.validator ? "validator" : "");
  // Both environments share one file, since a validator needs its issuer's sealing keys.
  const file = resolve(options.secrets ?? join(ROOT, DEFAULT_DATA_DIR, `${project.issuerName}.env`));
  if (options["dry-run"]) return rehearse(project, file);

  const targets = await deploy(project, file);
  if (options.wait === 0) return console.log("Whether it is ready was not checked.");
  await waitUntilReady(project, options.url ?? addressAmong(targets), options.wait);
}

try {
  await main();
} catch (error) {
  if (!(error instanceof StartupError || (error instanceof Error && "syscall" in error))) throw error;
  console.error(`deploy: ${error.message}`);
  process.exitCode = 1;
}
