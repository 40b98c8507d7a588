import { copyFileSync, existsSync, mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Connection } from "./connection.ts";

/** The schema name of an attached file. Queries find its tables without it, but a PRAGMA needs it. */
export const ATTACHED = "attached";

/**
 * Reads one state of a SQLite file that may be in use, and changes no byte of it or beside it. An ordinary connection,
 * even a read-only one, makes or rebuilds the side files. Gives `undefined` if there is no such file.
 */
export function inspect<Result>(path: string, read: (file: Connection) => Result): Result | undefined {
  if (!existsSync(path)) return undefined;
  // See https://sqlite.org/uri.html for `immutable`, and "Read-Only Databases" in https://sqlite.org/wal.html.
  if (!statSync(`${path}-wal`, { throwIfNoEntry: false })?.size) return readAttached(path, "immutable=1", read);
  if (existsSync(`${path}-shm`)) return readAttached(path, "mode=ro&readonly_shm=1", read);

  // SQLite cannot read a log without making that file. Only a folder that was copied by hand lacks it.
  const scratch = mkdtempSync(join(tmpdir(), "bucketpass-"));
  try {
    for (const suffix of ["", "-wal"]) copyFileSync(path + suffix, join(scratch, `copy${suffix}`));
    return readAttached(join(scratch, "copy"), "mode=ro", read);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/**
 * DETACH lets go of a file at once, where `close` waits for the garbage collector. Until then, every other
 * connection of this process would share the read-only mapping, and could not write. So `read` must not be async.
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
