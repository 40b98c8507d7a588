// Compares a data folder with its index, by docs/disk-format.md and with none of the store's code.
import { copyFileSync, existsSync, mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { DatabaseSync } from "@photostructure/sqlite";

const SEGMENT_BYTES = 64 * 1024;
const TAG_BYTES = 16;

const OWNED_FILES = "SELECT id, size FROM pieces WHERE inline IS NULL UNION ALL SELECT id, size FROM upload_parts";

/** Each of these queries must find nothing. */
const SQLITE_FAULTS = {
  "damage to the database": "SELECT * FROM pragma_integrity_check WHERE integrity_check <> 'ok'",
  "a row whose owner is gone": "SELECT * FROM pragma_foreign_key_check",
};
const INDEX_FAULTS = {
  ...SQLITE_FAULTS,
  "a loose file's row": "SELECT * FROM loose_files",
  "a hold": "SELECT * FROM holds",
  "an object whose pieces do not add up":
    "SELECT id FROM objects WHERE size IS NOT (SELECT sum(size) FROM pieces WHERE object_id = objects.id)",
};

export function contentFiles(dataDir) {
  const entries = readdirSync(join(dataDir, "objects/content"), { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
}

/** Gives a sentence for each fault. Call while one server has the folder open, and is idle. */
export function checkFolder(dataDir) {
  return [
    ...withCopyOf(join(dataDir, "directory.db"), (select) => findFaults(select, SQLITE_FAULTS)),
    ...withCopyOf(join(dataDir, "objects/index.sqlite"), (select) => [
      ...findFaults(select, INDEX_FAULTS),
      ...compareFiles(select(OWNED_FILES), contentFiles(dataDir)),
      ...compareProcesses(select("SELECT id FROM processes"), readdirSync(join(dataDir, "objects/processes"))),
    ]),
  ];
}

/** Call before a server has opened the backup, since a start would clear away what does not belong. */
export function checkCopy(backup) {
  return [
    ...withCopyOf(join(backup, "directory.db"), (select) => findFaults(select, SQLITE_FAULTS)),
    ...withCopyOf(join(backup, "objects/index.sqlite"), (select) => [
      ...findFaults(select, INDEX_FAULTS),
      ...compareFiles(select(OWNED_FILES), existsSync(join(backup, "objects/content")) ? contentFiles(backup) : []),
    ]),
  ];
}

function findFaults(select, queries) {
  return Object.entries(queries).flatMap(([fault, query]) =>
    select(query).map((row) => `Found ${fault}: ${JSON.stringify(row)}`),
  );
}

function compareFiles(rows, paths) {
  const unclaimed = new Map(paths.map((path) => [basename(path), statSync(path).size]));
  const problems = [];
  for (const { id, size } of rows) {
    const wanted = size + TAG_BYTES * Math.max(Math.ceil(size / SEGMENT_BYTES), 1);
    if (!unclaimed.has(id)) problems.push(`The file ${id} is missing`);
    else if (unclaimed.get(id) !== wanted) problems.push(`The file ${id} does not have ${wanted} bytes`);
    unclaimed.delete(id);
  }
  return [...problems, ...[...unclaimed.keys()].map((id) => `The file ${id} is an orphan`)];
}

function compareProcesses(rows, names) {
  if (rows.length === 1 && names.length === 1 && rows[0].id === names[0]) return [];
  return [`One process is alive, but there are ${rows.length} rows and ${names.length} lock files`];
}

/** A connection to the original would outlive the next kill, and spare the server the recovery of SQLite's log. */
function withCopyOf(path, use) {
  const scratch = mkdtempSync(join(tmpdir(), "bucketpass-crash-copy-"));
  const copy = join(scratch, "copy");
  copyFileSync(path, copy);
  if (existsSync(`${path}-wal`)) copyFileSync(`${path}-wal`, `${copy}-wal`);
  const database = new DatabaseSync(copy);
  try {
    return use((query) => database.prepare(query).all());
  } finally {
    database.close();
    rmSync(scratch, { recursive: true });
  }
}
