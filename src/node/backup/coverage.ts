import { existsSync, readdirSync, statSync } from "node:fs";
import { basename } from "node:path";
import { type Environment, VARIABLE_PREFIX } from "../../base/variables.ts";
import { ownVariables } from "../../settings/variables.ts";
import { type DataFolder, dataFolder } from "../data-folder.ts";
import { checkIfReadable, requireFinished } from "../stored-data.ts";

const SEE_DOCS = "docs/backup.md says what to do";
const DIRECTORY_ALONE = "Add --no-objects to copy the users, keys and buckets alone";

/** Refuses an install of which a backup would miss a part without a word, or which it could harm. */
export function requireCovered(environment: Environment, folder: DataFolder, withObjects: boolean): void {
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
    throw new Error(`The objects are in the upstream store, which this cannot back up. ${DIRECTORY_ALONE}.`);
  }
  if (withObjects && !existsSync(folder.index)) {
    throw new Error(`${root} has no object store, as when the objects are upstream. ${DIRECTORY_ALONE}.`);
  }
  requireOwner(folder);
  checkIfReadable({ database: folder.database, index: withObjects ? folder.index : undefined });
}

/** The names in the data folder that are not the Node server's own. */
export function foreignEntries(folder: DataFolder): string[] {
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

/** The server could not open a lock file that root has made, and would then stop clearing up after ended processes. */
function requireOwner({ root, database }: DataFolder): void {
  const { uid } = statSync(database);
  if (uid === (process.geteuid?.() ?? uid)) return;
  throw new Error(`${root} belongs to the user with id ${uid}. Run the backup as that user, for example with sudo -u.`);
}
