import { rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { Connection } from "./connection.ts";
import { contentPath, createFolder, createPrivateFile } from "./content-files.ts";
import { ATTACHED, inspect } from "./inspect.ts";
import { ProcessLock } from "./processes.ts";
import { sealedSize } from "./segments.ts";

/** SQL for a backup's copy of the index. No process uses the copy, and loose files are not copied with it. */
export const FORGET_PROCESSES = "DELETE FROM main.holds; DELETE FROM main.loose_files; DELETE FROM main.processes";

const PAGE_SIZE = 1000;

const FILE_QUERIES = [
  `SELECT pieces.rowid AS rowId, pieces.id, pieces.size, key, 'the object' AS kind
   FROM pieces JOIN objects ON objects.id = object_id WHERE inline IS NULL AND pieces.rowid > :after`,
  `SELECT upload_parts.rowid AS rowId, upload_parts.id, size, key, 'an upload to' AS kind
   FROM upload_parts JOIN uploads ON uploads.id = upload_id WHERE upload_parts.rowid > :after`,
];

interface FileRow {
  readonly rowId: number;
  readonly id: string;
  readonly size: number;
  readonly key: Buffer;
  readonly kind: string;
}

export interface ContentFile {
  /** Relative to the store's folder, with "/" as the separator. */
  readonly path: string;
  readonly size: number;
  /** Describes the object or upload that the file belongs to, for error messages. */
  readonly owner: string;
}

/**
 * Prevents the deletion of every file that the index refers to from now on, until the returned function is called or
 * this process ends. The backup registers as one of the processes that share the folder. Whoever removes an object then
 * gives it a hold on that object's files, and it never drops a hold.
 *
 * The index is not migrated, because an older server may be running on it.
 */
export async function holdContentFiles(folder: string): Promise<() => void> {
  const locks = resolve(folder, "processes");
  await createFolder(locks);
  const index = new Connection(resolve(folder, "index.sqlite"));
  try {
    const processLock = new ProcessLock(index, locks);
    return () => {
      processLock.leave();
      index.close();
      // A server's next sweep finds that this process's row has no lock file, and drops its holds.
      rmSync(join(locks, processLock.id), { force: true });
    };
  } catch (error) {
    index.close();
    throw error;
  }
}

/** The files that the objects and uploads of an index need. Nothing may write to that index meanwhile. */
export function* contentFilesOf(indexPath: string): Generator<ContentFile> {
  for (const query of FILE_QUERIES) {
    const page = (after: number) =>
      inspect(indexPath, (index) => index.all<FileRow>(`${query} ORDER BY 1 LIMIT ${PAGE_SIZE}`, { after })) ?? [];
    for (let rows = page(0); rows.length > 0; rows = page(Math.max(...rows.map((row) => row.rowId)))) {
      yield* rows.map(toContentFile);
    }
  }
}

function toContentFile({ id, size, key, kind }: FileRow): ContentFile {
  const owner = `${kind} ${JSON.stringify(key.toString())}`;
  return { path: `content/${contentPath(id)}`, size: sealedSize(size), owner };
}

export function countContents(index: Connection): { objects: number; uploads: number } {
  const count = (table: string) => index.get<{ count: number }>(`SELECT count(*) AS count FROM ${table}`)?.count ?? 0;
  return { objects: count("objects"), uploads: count("uploads") };
}

const DEFINITIONS = `
  SELECT type, name, sql FROM ${ATTACHED}.sqlite_schema WHERE name NOT LIKE 'sqlite%' ORDER BY type <> 'table', rowid`;

/**
 * Copies a SQLite file that is in use, as it was at a moment that the caller chooses. `VACUUM INTO` and SQLite's backup
 * API choose the moment themselves, so neither can copy two files as of the same moment.
 */
export class Snapshot {
  readonly #copy: Connection;

  constructor(source: string, destination: string) {
    createPrivateFile(destination);
    this.#copy = new Connection(resolve(destination));
    // Foreign keys are off because a table may be filled before the one that it refers to.
    this.#copy.exec("PRAGMA foreign_keys = OFF; PRAGMA synchronous = FULL");
    this.#copy.run(`ATTACH :path AS ${ATTACHED}`, { path: resolve(source) });
  }

  /**
   * Fixes the state that will be copied. Writers can continue, but the write-ahead log cannot be emptied until `save`
   * has returned.
   */
  pin(): void {
    this.#copy.exec(`BEGIN; SELECT count(*) FROM ${ATTACHED}.sqlite_schema`);
  }

  /** Writes the copy durably. The script in `amendments` runs on it first, and must name its tables with `main.`. */
  save(amendments: string): void {
    const copy = this.#copy;
    for (const { type, name, sql } of copy.all<{ type: string; name: string; sql: string }>(DEFINITIONS)) {
      copy.exec(sql);
      const table = `"${name.replaceAll('"', '""')}"`;
      if (type === "table") copy.exec(`INSERT INTO main.${table} SELECT * FROM ${ATTACHED}.${table}`);
    }
    const version = copy.get<{ user_version: number }>(`PRAGMA ${ATTACHED}.user_version`)?.user_version;
    copy.exec(`PRAGMA main.user_version = ${version}; ${amendments}; COMMIT`);
  }

  close(): void {
    if (this.#copy.inTransaction) this.#copy.exec("ROLLBACK");
    this.#copy.exec(`DETACH ${ATTACHED}`);
    this.#copy.close();
  }
}
