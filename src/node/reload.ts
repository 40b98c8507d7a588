import type { TokenOpener } from "../auth/tokens.ts";
import { StartupError } from "../base/errors.ts";
import type { KeyRing } from "../base/key-ring.ts";
import { describeError, type Log } from "../base/log.ts";
import { type Environment, VARIABLE_PREFIX } from "../base/variables.ts";
import { parseSettings } from "../settings/variables.ts";
import type { DataFolder } from "./data-folder.ts";
import { readTextFile } from "./files.ts";

const SEALING_KEYS = `${VARIABLE_PREFIX}SEALING_KEYS`;
const MASTER_KEYS = `${VARIABLE_PREFIX}MASTER_KEYS`;

interface Sources {
  /** What the operator gave. */
  readonly environment: Environment;
  /** The same with every secret in it, as at the start. */
  readonly variables: Environment;
  readonly folder: DataFolder;
}

/**
 * Reads the sealing keys' file again. Never throws: a faulty file is logged and changes nothing.
 *
 * Master keys wait for a restart. An upload takes its master key when it begins, so only the end of the process
 * proves that no more data will arrive under an old one.
 */
export function reloadKeys(sources: Sources, tokens: TokenOpener, log: Log): void {
  const { environment, variables, folder } = sources;
  try {
    const ring = readSealingKeys(sources);
    const masterKeysChanged =
      environment[MASTER_KEYS] === undefined && readTextFile(folder.secrets.MASTER_KEYS) !== variables[MASTER_KEYS];
    tokens.useRing(ring);
    log("keys.reloaded", {
      sealing_keys: ring.map(({ id }) => id).join(","),
      warning: masterKeysChanged ? `${folder.secrets.MASTER_KEYS} has changed, which takes a restart.` : undefined,
    });
  } catch (error) {
    log("keys.not_reloaded", { file: folder.secrets.SEALING_KEYS, cause: describeError(error) });
  }
}

function readSealingKeys({ environment, variables, folder }: Sources): KeyRing {
  if (environment[SEALING_KEYS] !== undefined) {
    throw new StartupError(`${SEALING_KEYS} is set, so the file is not in use. Changing a variable takes a restart.`);
  }
  const text = readTextFile(folder.secrets.SEALING_KEYS);
  if (text === undefined) throw new StartupError("The file is missing.");
  return parseSettings({ ...variables, [SEALING_KEYS]: text }).SEALING_KEYS;
}
