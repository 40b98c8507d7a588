import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { sha256Hex } from "../../base/crypto.ts";
import { StartupError } from "../../base/errors.ts";
import { type Environment, VARIABLE_PREFIX } from "../../base/variables.ts";
import { MARK_AS_BACKUP } from "../../db/changes.ts";
import { ownVariables } from "../../settings/variables.ts";
import {
  type ContentFile,
  contentFilesOf,
  countContents,
  FORGET_PROCESSES,
  holdContentFiles,
  Snapshot,
} from "../../storage/disk/backup.ts";
import { Connection } from "../../storage/disk/connection.ts";
import { createFolder } from "../../storage/disk/content-files.ts";
import { inspect } from "../../storage/disk/inspect.ts";
import { type DataFolder, dataFolder, dataFolderAt } from "../data-folder.ts";
import { checkIfReadable, checkStoredData, masterKeysInUse, requireFinished } from "../stored-data.ts";
import { digestFile, fillNewFolder, inBatches, masterKeysFor, readSecretFiles, writeNewFile } from "./files.ts";
import { checksumLine, FORMAT, type ListedFile, type Manifest } from "./manifest.ts";

const SEE_DOCS = "docs/backup.md says what to do";
const NO_OBJECTS_ADVICE = "Add --no-objects to copy the users, keys and buckets alone";

export interface BackupOptions {
  readonly keys: boolean;
  readonly objects: boolean;
}

interface BackupReport extends Manifest {
  /** Other entries in the data folder, such as a local Worker's state. */
  readonly not_copied: readonly string[];
}

/** Copies the data folder as it is at one moment, while servers go on using it. */
export async function createBackup(
  environment: Environment,
  destination: string,
  options: BackupOptions,
): Promise<BackupReport> {
  const source = dataFolder(environment);
  const backup = dataFolderAt(destination);
  requireSupported(environment, source, options.objects);

  return fillNewFolder(backup, source.root, async () => {
    const release = options.objects ? await holdContentFiles(source.objects) : undefined;
    try {
      const manifest = await copyAll(environment, source, backup, options);
      await writeNewFile(backup.manifest, `${JSON.stringify(manifest, null, 2)}\n`);
      return { ...manifest, not_copied: foreignEntries(source) };
    } finally {
      release?.();
    }
  });
}

async function copyAll(
  environment: Environment,
  source: DataFolder,
  backup: DataFolder,
  { keys, objects }: BackupOptions,
): Promise<Manifest> {
  if (objects) await createFolder(backup.objects);
  // The secrets are read first, because a master key may be removed from its file as soon as the data has been
  // rewrapped.
  const secrets = keys ? readSecretFiles(environment, source) : new Map<string, string>();
  const time = copyDatabases(source, backup, objects);
  for (const [name, text] of secrets) await writeNewFile(join(backup.root, name), text);
  checkStoredData(backup);
  if (keys) requireRightKeys(environment, backup);

  async function* checksumLines(): AsyncGenerator<string> {
    for (const [path, text] of secrets) yield checksumLine({ path, sha256: sha256Hex(text) });
    for (const path of objects ? ["directory.db", "objects/index.sqlite"] : ["directory.db"]) {
      yield checksumLine({ path, ...(await digestFile(join(backup.root, path))) });
    }
    const copies = inBatches(contentFilesOf(backup.index), (file) => copyContent(source, backup, file));
    for await (const copy of copies) yield checksumLine(copy);
  }
  await writeNewFile(backup.checksums, checksumLines());

  return {
    format: FORMAT,
    time: time.toISOString(),
    contents: inspect(backup.index, countContents) ?? null,
    secrets: [...secrets.keys()],
    master_key_ids: masterKeysInUse(backup),
    checksums_sha256: (await digestFile(backup.checksums)).sha256,
  };
}

/**
 * Writes to the database are blocked while both snapshots are pinned, so every object in the backup has its bucket and
 * its KMS key. Returns the time of the snapshots.
 */
function copyDatabases(source: DataFolder, backup: DataFolder, withObjects: boolean): Date {
  const database = new Snapshot(source.database, backup.database);
  const index = withObjects ? new Snapshot(source.index, backup.index) : undefined;
  const writer = new Connection(resolve(source.database));
  try {
    const time = writer.write(() => {
      database.pin();
      index?.pin();
      return new Date();
    });
    database.save(MARK_AS_BACKUP);
    index?.save(FORGET_PROCESSES);
    return time;
  } finally {
    for (const open of [writer, database, index]) open?.close();
  }
}

/** If the key file is not the one that the server uses, the backup would look complete but could never be decrypted. */
function requireRightKeys(environment: Environment, backup: DataFolder): void {
  try {
    checkStoredData(backup, masterKeysFor(environment, backup));
  } catch (cause) {
    if (!(cause instanceof StartupError)) throw cause;
    const advice = "Run the backup with the server's own variables, or add --no-keys";
    throw new Error(`The available master keys do not decrypt the data. ${advice}`, { cause });
  }
}

async function copyContent(source: DataFolder, backup: DataFolder, file: ContentFile): Promise<ListedFile> {
  const original = join(source.objects, file.path);
  const damaged = (fault: string) =>
    new Error(`${original} ${fault}, so ${file.owner} is damaged. Replace or delete it, and run the backup again.`);

  if (!existsSync(original)) throw damaged("is missing");
  const { size, sha256 } = await digestFile(original, join(backup.objects, file.path));
  if (size !== file.size) throw damaged(`has ${size} bytes and not ${file.size}`);
  return { path: `objects/${file.path}`, sha256 };
}

/** Refuses an installation that a backup would silently copy only in part, or could harm. */
function requireSupported(environment: Environment, folder: DataFolder, withObjects: boolean): void {
  const { root } = folder;
  const given = ownVariables(environment);
  if (given.ISSUER_URL) throw new Error("A validator keeps no data. Back up its issuer.");
  if (given.DATABASE_URL) {
    throw new Error(`${VARIABLE_PREFIX}DATABASE_URL is set, and this cannot back up PostgreSQL. ${SEE_DOCS}.`);
  }
  requireFinished(folder);
  if (existsSync(folder.manifest)) throw new Error(`${root} is itself a backup. Copy it as you would any folder.`);
  if (!existsSync(folder.database)) throw noDatabase(environment, root);

  if (withObjects && given.UPSTREAM_ENDPOINT) {
    throw new Error(`The objects are in the upstream store, which this cannot back up. ${NO_OBJECTS_ADVICE}.`);
  }
  if (withObjects && !existsSync(folder.index)) {
    throw new Error(`${root} has no object store. The objects may be upstream. ${NO_OBJECTS_ADVICE}.`);
  }
  requireOwner(folder);
  checkIfReadable({ database: folder.database, index: withObjects ? folder.index : undefined });
}

/** The names in the data folder that are not the Node server's own. */
function foreignEntries(folder: DataFolder): string[] {
  const { database, objects, endpoint, demoEnv, secrets } = folder;
  const sqlite = [database, `${database}-wal`, `${database}-shm`];
  const known = [...sqlite, objects, endpoint, demoEnv, ...Object.values(secrets)].map((path) => basename(path));
  return readdirSync(folder.root).filter((name) => !known.includes(name));
}

function noDatabase(environment: Environment, root: string): Error {
  if (existsSync(dataFolder(environment, "worker").database)) {
    return new Error(`${root} holds only a local Worker's D1 and R2, which this cannot back up. ${SEE_DOCS}.`);
  }
  return new Error(
    `${root} holds no database. Set ${VARIABLE_PREFIX}DATA_DIR to the server's folder. For PostgreSQL, ${SEE_DOCS}.`,
  );
}

/**
 * The server could not open a lock file that root has created, and would then stop cleaning up after ended processes.
 */
function requireOwner({ root, database }: DataFolder): void {
  const { uid } = statSync(database);
  if (uid === (process.geteuid?.() ?? uid)) return;
  throw new Error(`${root} belongs to the user with id ${uid}. Run the backup as that user, for example with sudo -u.`);
}
