import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { StartupError } from "../base/errors.ts";
import type { KeyRing } from "../base/key-ring.ts";
import { requireKnownSchema } from "../db/migrations.ts";
import { checkMasterKeysBy, MASTER_KEY_IDS } from "../db/secrets.ts";
import type { Settings } from "../settings/variables.ts";
import type { Connection } from "../storage/disk/connection.ts";
import { ATTACHED, hasTable, inspect } from "../storage/disk/inspect.ts";
import { masterKeyIds, requireMasterKeys } from "../storage/disk/master-keys.ts";
import { requireKnownVersion } from "../storage/disk/schema.ts";
import type { DataFolder } from "./data-folder.ts";

/** The two SQLite files of a data folder. One that is `undefined` or does not exist is skipped. */
interface StoredData {
  readonly database: string | undefined;
  readonly index: string | undefined;
}

export function requireFinished({ root, unfinished }: DataFolder): void {
  if (!existsSync(unfinished)) return;
  throw new StartupError(
    `${root} is a backup or a restore that has not finished. If none is running, remove the folder and begin again.`,
  );
}

/**
 * Refuses to start on data that is too new or is encrypted under other master keys, before anything is migrated or
 * generated. Opening each file repeats these checks, but by the time the second file is refused, the first may already
 * have been migrated.
 */
export function checkBeforeStart(folder: DataFolder, settings: Settings): void {
  if (folder.runtime !== "node") return;
  const database = settings.DATABASE_URL ? undefined : folder.database;
  const index = settings.UPSTREAM_ENDPOINT ? undefined : folder.index;
  if (index) requireNoLostFile(folder, database);
  checkIfReadable({ database, index }, settings.MASTER_KEYS);
}

/**
 * Refuses a folder that has lost its database or its index. The file would be created again and the server would look
 * empty, so a client that syncs from it could delete its own copies.
 */
function requireNoLostFile({ objects, index }: DataFolder, database: string | undefined): void {
  const lost = (file: string, evidence: string) =>
    new StartupError(`${file} is missing, although ${evidence}. Put it back, or use \`bucketpass restore\`.`);
  const content = join(objects, "content");
  const hasFiles = () => readdirSync(content, { recursive: true, withFileTypes: true }).some((entry) => entry.isFile());
  if (!existsSync(index) && existsSync(content) && hasFiles()) throw lost(index, `${content} holds objects`);

  const hasObjects = (file: Connection) =>
    hasTable(file, "objects") && file.all("SELECT 1 FROM objects LIMIT 1").length > 0;
  if (database && !existsSync(database) && inspect(index, hasObjects)) {
    throw lost(database, `${objects} holds objects and BUCKETPASS_DATABASE_URL is not set`);
  }
}

/**
 * Like `checkStoredData`, but skips a file that cannot be read, because another process may still be creating it. If it
 * is really damaged, opening it reports that.
 */
export function checkIfReadable(data: StoredData, ring?: KeyRing): void {
  try {
    checkStoredData(data, ring);
  } catch (error) {
    if (error instanceof StartupError) throw error;
  }
}

/** Throws unless this release knows both formats, and the ring, if one is given, opens the data. It writes nothing. */
export function checkStoredData({ database, index }: StoredData, ring?: KeyRing): void {
  const hasTables = database && inspect(database, (file) => databaseVersion(file) > 0);
  if (index) inspect(index, (file) => checkIndex(file, ring));
  if (hasTables && ring) inspect(database, (file) => checkMasterKeysBy(({ text }) => file.all(text), ring));
}

export function masterKeysInUse({ database, index }: DataFolder): string[] {
  const ofSecrets = inspect(database, (file) => file.all<{ id: string }>(MASTER_KEY_IDS.text)) ?? [];
  const ofObjects = inspect(index, masterKeyIds) ?? [];
  return [...new Set([...ofSecrets.map(({ id }) => id), ...ofObjects])].sort();
}

function checkIndex(file: Connection, ring: KeyRing | undefined): void {
  const hasTables = requireKnownVersion(file, ATTACHED) > 0;
  if (hasTables && ring) requireMasterKeys(file, ring);
}

function databaseVersion(file: Connection): number {
  const version = hasTable(file, "migrations") ? file.all("SELECT version FROM migrations").length : 0;
  requireKnownSchema(version);
  return version;
}
