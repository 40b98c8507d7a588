import { basename } from "node:path";
import type { KeyRing } from "../../base/key-ring.ts";
import { readRing } from "../../base/key-ring-text.ts";
import { type Environment, VARIABLE_PREFIX } from "../../base/variables.ts";
import { ownVariables, SECRET_NAMES } from "../../settings/variables.ts";
import type { DataFolder } from "../data-folder.ts";
import { readTextFile } from "../files.ts";

/** The text of each file with a secret, by its name. A file that a variable overrides is not in use, and is left. */
export function readSecretFiles(environment: Environment, folder: DataFolder): Map<string, string> {
  const given = ownVariables(environment);
  const inUse = SECRET_NAMES.filter((name) => given[name] === undefined).map((name) => folder.secrets[name]);
  const files = new Map<string, string>();
  for (const path of [...inUse, folder.demoEnv]) {
    const text = readTextFile(path);
    if (text !== undefined) files.set(basename(path), text);
  }
  return files;
}

/** The ring that a server would use in this folder, if it would find one. */
export function masterKeysFor(environment: Environment, folder: DataFolder): KeyRing | undefined {
  const given = ownVariables(environment).MASTER_KEYS;
  const text = given ?? readTextFile(folder.secrets.MASTER_KEYS);
  const ring = text === undefined ? undefined : readRing(text);
  if (typeof ring !== "string") return ring;
  throw new Error(
    `${given === undefined ? basename(folder.secrets.MASTER_KEYS) : `${VARIABLE_PREFIX}MASTER_KEYS`} ${ring}.`,
  );
}
