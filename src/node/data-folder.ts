import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { newRingEntry } from "../app/key-ring-setting.ts";
import { DEFAULT_DATA_DIR, type Environment, parseSettings, SECRET_NAMES, VARIABLE_PREFIX } from "../app/settings.ts";
import { randomBytes } from "../base/crypto.ts";
import { StartupError } from "../base/errors.ts";
import { readTextFile, writePrivateFile } from "./files.ts";

/** Where a local server keeps things. Local workerd has a database of its own, and so key rings of its own. */
export function dataFolder(environment: Environment, runtime: "node" | "worker" = "node") {
  const root = String(environment[`${VARIABLE_PREFIX}DATA_DIR`] ?? "").trim() || DEFAULT_DATA_DIR;
  const state = runtime === "node" ? root : join(root, "worker");
  return {
    root,
    state,
    database: join(state, runtime === "node" ? "directory.db" : "d1"),
    objects: join(state, runtime === "node" ? "objects" : "r2"),
    demoEnv: join(root, "demo.env"),
    endpoint: join(root, "endpoint"),
    secrets: {
      ADMIN_TOKEN: join(root, "admin-token"),
      SEALING_KEYS: join(state, "sealing-keys"),
      MASTER_KEYS: join(state, "master-keys"),
    },
  };
}

export type DataFolder = ReturnType<typeof dataFolder>;

export function newAdminToken(): string {
  return randomBytes(32).toString("hex");
}

/** The environment with every secret in it. One that is not given is generated once, and kept in the data folder. */
export function withSecrets(environment: Environment, folder: DataFolder): Environment {
  const generated = { ADMIN_TOKEN: newAdminToken(), SEALING_KEYS: newRingEntry("k1"), MASTER_KEYS: newRingEntry("m1") };
  const missing = SECRET_NAMES.filter((name) => environment[VARIABLE_PREFIX + name] === undefined);
  const filledWith = (valueFor: (name: (typeof SECRET_NAMES)[number]) => string | undefined): Environment => ({
    ...environment,
    ...Object.fromEntries(missing.map((name) => [VARIABLE_PREFIX + name, valueFor(name)])),
  });

  // A faulty setting stops the start before anything is written.
  parseSettings(filledWith((name) => generated[name]));
  if (missing.includes("MASTER_KEYS") && existsSync(folder.database) && !existsSync(folder.secrets.MASTER_KEYS)) {
    throw new StartupError(
      `${folder.root} holds data, but no master key to open it. Set ${VARIABLE_PREFIX}MASTER_KEYS as before, ` +
        `or restore ${folder.secrets.MASTER_KEYS}.`,
    );
  }

  return inDataFolder(folder, () => {
    mkdirSync(folder.state, { recursive: true, mode: 0o700 });
    return filledWith((name) => {
      const path = folder.secrets[name];
      if (!existsSync(path)) writePrivateFile(path, `${generated[name]}\n`, "keep");
      const value = readTextFile(path);
      checkFile(path, () => parseSettings(filledWith((other) => (other === name ? value : generated[other]))));
      return value;
    });
  });
}

/** The message names a variable, which is not where the operator would find this fault. */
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
