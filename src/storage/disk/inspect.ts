import { copyFileSync, existsSync, mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Connection } from "./connection.ts";

/** The schema name of an attached file. Queries find its tables without it, but a PRAGMA needs it. */
export const ATTACHED = "attached";

/**
 * Reads a consistent snapshot of a SQLite file that may be in use, without changing it or its `-wal` and `-shm` files.
 * An ordinary connection, even a read-only one, creates or rebuilds those two. Returns `undefined` if the file does not
 * exist.
 */
export function inspect<Result>(path: string, read: (file: Connection) => Result): Result | undefined {
  if (!existsSync(path)) return undefined;
  // See https://sqlite.org/uri.html for `immutable`, and "Read-Only Databases" in https://sqlite.org/wal.html.
  if (!statSync(`${path}-wal`, { throwIfNoEntry: false })?.size) return readAttached(path, "immutable=1", read);
  if (existsSync(`${path}-shm`)) return readAttached(path, "mode=ro&readonly_shm=1", read);

  // SQLite cannot read a write-ahead log without creating the `-shm` file, so we read a temporary copy. Only a folder
  // that was copied by hand has a log and no `-shm` file.
  const scratch = mkdtempSync(join(tmpdir(), "bucketpass-"));
  try {
    for (const suffix of ["", "-wal"]) copyFileSync(path + suffix, join(scratch, `copy${suffix}`));
    return readAttached(join(scratch, "copy"), "mode=ro", read);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/**
 * DETACH releases a file at once, whereas `close` waits for the garbage collector. Until the file is released, every
 * other connection of this process would share the read-only mapping and could not write. For the same reason, `read`
 * must not be async.
 */
function readAttached<Result>(path: string, parameters: string, read: (file: Connection) => Result): Result {
  const connection = new Connection(":memory:");
  try {
    connection.run(`ATTACH :uri AS ${ATTACHED}`, { uri: `${pathToFileURL(path)}?${parameters}` });
    try {
      return connection.snapshot(() => read(connection));
    } finally {
      connection.exec(`DETACH ${ATTACHED}`);
    }
  } finally {
    connection.close();
  }
}

export function hasTable(file: Connection, name: string): boolean {
  return file.all(`SELECT 1 FROM ${ATTACHED}.sqlite_schema WHERE name = :name`, { name }).length > 0;
}
