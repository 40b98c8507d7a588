import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Environment } from "../../base/variables.ts";
import { type DataFolder, dataFolder, dataFolderAt } from "../data-folder.ts";
import { checkStoredData, requireFinished } from "../stored-data.ts";
import { digestFile, fillNewFolder, inBatches, masterKeysFor } from "./files.ts";
import { damagedBackup, type ListedFile, listedFiles, type Manifest, readManifest } from "./manifest.ts";

interface RestoreReport extends Manifest {
  /** False if neither the backup nor the environment has master keys to try. */
  readonly master_keys_checked: boolean;
}

/** Reads the whole backup, and throws unless it is intact and this release can open it. It writes nothing. */
export async function checkBackup(environment: Environment, path: string): Promise<RestoreReport> {
  const { backup, manifest } = openBackup(path);
  return verifyFiles(environment, backup, manifest);
}

/**
 * Creates the data folder from a backup, with the checks of `checkBackup`. The server's first start finishes the
 * restore.
 */
export async function restoreBackup(environment: Environment, path: string): Promise<RestoreReport> {
  const { backup, manifest } = openBackup(path);
  const target = dataFolder(environment);
  return fillNewFolder(target, backup.root, () => verifyFiles(environment, backup, manifest, target));
}

function openBackup(path: string): { backup: DataFolder; manifest: Manifest } {
  const backup = dataFolderAt(path);
  if (!existsSync(path)) throw new Error(`There is no ${path}.`);
  requireFinished(backup);
  return { backup, manifest: readManifest(backup) };
}

async function verifyFiles(
  environment: Environment,
  backup: DataFolder,
  manifest: Manifest,
  target?: DataFolder,
): Promise<RestoreReport> {
  async function checkFile({ path, sha256 }: ListedFile): Promise<void> {
    const file = join(backup.root, path);
    if (!existsSync(file)) throw damagedBackup(backup.root, `${path} is missing`);
    const found = await digestFile(file, target && join(target.root, path));
    if (found.sha256 !== sha256) throw damagedBackup(backup.root, `${path} has changed`);
  }
  for await (const _checked of inBatches(listedFiles(backup, manifest), checkFile));

  const folder = target ?? backup;
  const ring = masterKeysFor(environment, folder);
  checkStoredData(folder, ring);
  return { ...manifest, master_keys_checked: ring !== undefined };
}
