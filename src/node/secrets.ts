import { existsSync, mkdirSync } from "node:fs";
import { randomBytes } from "../base/crypto.ts";
import { StartupError } from "../base/errors.ts";
import { type Environment, VARIABLE_PREFIX } from "../base/variables.ts";
import { newRingEntry } from "../settings/values.ts";
import { parseSettings, SECRET_NAMES } from "../settings/variables.ts";
import type { DataFolder } from "./data-folder.ts";
import { readTextFile, writePrivateFile } from "./files.ts";
import { checkBeforeStart, requireFinished } from "./stored-data.ts";

type SecretName = (typeof SECRET_NAMES)[number];

export function newAdminToken(): string {
  return randomBytes(32).toString("hex");
}

/**
 * Returns the environment with every secret filled in. A secret that is not set is generated once and stored in the
 * data folder. These are the first writes at startup, so this is also where an unusable folder is refused.
 */
export function withSecrets(environment: Environment, folder: DataFolder): Environment {
  const generated = { ADMIN_TOKEN: newAdminToken(), SEALING_KEYS: newRingEntry("k1"), MASTER_KEYS: newRingEntry("m1") };
  const missing = SECRET_NAMES.filter((name) => environment[VARIABLE_PREFIX + name] === undefined);
  const filledWith = (valueFor: (name: SecretName) => string | undefined): Environment => ({
    ...environment,
    ...Object.fromEntries(missing.map((name) => [VARIABLE_PREFIX + name, valueFor(name)])),
  });

  // A faulty setting stops the start before anything is written.
  parseSettings(filledWith((name) => generated[name]));
  requireFinished(folder);
  if (missing.includes("MASTER_KEYS")) requireMasterKeysFile(folder);

  function readKept(name: SecretName): string | undefined {
    const path = folder.secrets[name];
    const value = readTextFile(path);
    if (value === undefined) return undefined;
    checkFile(path, () => parseSettings(filledWith((other) => (other === name ? value : generated[other]))));
    return value;
  }

  return inDataFolder(folder, () => {
    checkBeforeStart(folder, parseSettings(filledWith((name) => readKept(name) ?? generated[name])));
    mkdirSync(folder.state, { recursive: true, mode: 0o700 });
    return filledWith((name) => {
      const path = folder.secrets[name];
      if (!existsSync(path)) writePrivateFile(path, `${generated[name]}\n`, "keep");
      return readKept(name);
    });
  });
}

/** A newly generated master key could not decrypt the existing data, and would hide that the right key is missing. */
function requireMasterKeysFile({ root, database, index, secrets }: DataFolder): void {
  if (![database, index].some(existsSync) || existsSync(secrets.MASTER_KEYS)) return;
  throw new StartupError(
    `${root} holds data, but no master key to open it. Set ${VARIABLE_PREFIX}MASTER_KEYS as before, ` +
      `or restore ${secrets.MASTER_KEYS}.`,
  );
}

/** A settings error names a variable, but this value came from a file, so the file's path is added to the message. */
function checkFile(path: string, parse: () => unknown): void {
  try {
    parse();
  } catch (error) {
    throw error instanceof StartupError ? new StartupError(`${error.message}\nIts value comes from ${path}.`) : error;
  }
}

function inDataFolder<Result>(folder: DataFolder, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Error && "syscall" in error)) throw error;
    throw new StartupError(
      `Cannot keep data in ${folder.root} (${error.message}). Set ${VARIABLE_PREFIX}DATA_DIR to a folder that you can write to.`,
    );
  }
}
