// Which secrets a Worker needs, and the operator's copy of them: a file of NAME=VALUE lines with mode 0600.
import { mkdirSync } from "node:fs";
import { isIP } from "node:net";
import { dirname } from "node:path";
import { StartupError } from "../../dist/base/errors.js";
import { readEnvFile, readTextFile, writePrivateFile } from "../../dist/node/files.js";
import { newAdminToken } from "../../dist/node/secrets.js";
import { parseValidatorSettings } from "../../dist/settings/validator.js";
import { newRingEntry } from "../../dist/settings/values.js";
import { checkFitsWorker, parseSettings } from "../../dist/settings/variables.js";

/** @import { Project } from "./wrangler.js" */
/** @typedef {Pick<Project, "isValidator" | "hasIssuerBinding" | "vars">} Environment */

/** @type {Record<string, () => string>} */
const GENERATORS = {
  BUCKETPASS_ADMIN_TOKEN: newAdminToken,
  BUCKETPASS_SEALING_KEYS: () => newRingEntry("k1"),
  BUCKETPASS_MASTER_KEYS: () => newRingEntry("m1"),
};
const ISSUER_URL = "BUCKETPASS_ISSUER_URL";
const UPSTREAM_SECRETS = ["BUCKETPASS_UPSTREAM_ACCESS_KEY_ID", "BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY"];
const SESSION_TOKEN = "BUCKETPASS_UPSTREAM_SESSION_TOKEN";

/**
 * No other line of the file is ever sent, except a session token, so a validator cannot come by the master key or the admin token.
 * @param {Environment} project
 */
export function requiredSecrets({ isValidator, vars }) {
  const own = isValidator ? ["BUCKETPASS_SEALING_KEYS"] : Object.keys(GENERATORS);
  const upstream = vars.BUCKETPASS_UPSTREAM_ENDPOINT ? UPSTREAM_SECRETS : [];
  const issuer = isValidator && !vars[ISSUER_URL] ? [ISSUER_URL] : [];
  return [...own, ...issuer, ...upstream];
}

/**
 * @param {string} file
 * @param {string[]} names
 */
function readSecrets(file, names) {
  return Object.fromEntries(Object.entries(readEnvFile(file) ?? {}).filter(([name]) => names.includes(name)));
}

/**
 * Those of the named secrets that the file has. A temporary upstream key brings its session token with it.
 * @param {string} file
 * @param {string[]} names
 */
export function secretsToSend(file, names) {
  return readSecrets(file, names.some((name) => UPSTREAM_SECRETS.includes(name)) ? [...names, SESSION_TOKEN] : names);
}

/**
 * Adds the secrets that the file lacks, and tells whether there were any. It is on disk before any is used.
 * @param {string} file
 */
export function generateSecrets(file) {
  const saved = readSecrets(file, Object.keys(GENERATORS));
  const lacking = Object.entries(GENERATORS).filter(([name]) => !(name in saved));
  if (lacking.length === 0) return false;

  const before = readTextFile(file);
  const lines = [before?.trimEnd(), ...lacking.map(([name, generate]) => `${name}=${generate()}`)].filter(Boolean);
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  // Of two first runs at once, the later keeps the file of the earlier, so both deploy the same keys.
  writePrivateFile(file, `${lines.join("\n")}\n`, before === undefined ? "keep" : "replace");
  return true;
}

/**
 * Parses the settings as the Worker will. Made-up values stand in for the secrets that cannot be read back.
 * @param {Environment} project
 * @param {Record<string, string | undefined>} secrets
 */
export function checkSettings(project, secrets) {
  const exposed = [...Object.keys(GENERATORS), ...UPSTREAM_SECRETS, SESSION_TOKEN].find((name) => name in project.vars);
  if (exposed) throw new StartupError(`${exposed} is a secret, so it cannot be under [vars]. Move it to --secrets.`);
  const standIns = requiredSecrets(project).map((name) => [name, standInFor(name)]);
  const environment = { ...project.vars, ...Object.fromEntries(standIns), ...secrets };
  checkFitsWorker(environment);
  const parse = project.isValidator ? parseValidatorSettings : parseSettings;
  parse(environment);
  checkFetchable("BUCKETPASS_UPSTREAM_ENDPOINT", environment);
  if (!project.hasIssuerBinding) checkFetchable(ISSUER_URL, environment);
}

/**
 * Local workerd can fetch these, so the Worker itself cannot refuse them.
 * @param {string} name
 * @param {Record<string, unknown>} environment
 */
function checkFetchable(name, environment) {
  const address = String(environment[name]);
  if (!URL.canParse(address)) return;
  const { hostname } = new URL(address);
  if (isIP(hostname) || /^\[|(^|\.)localhost$/.test(hostname)) {
    throw new StartupError(
      `${name} needs a public host name. A deployed Worker cannot fetch an IP address or localhost.`,
    );
  }
}

/** @param {string} name */
function standInFor(name) {
  const generate = GENERATORS[name];
  if (generate) return generate();
  return name === ISSUER_URL ? "https://issuer.invalid" : "unread";
}
