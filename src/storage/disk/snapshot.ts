import { resolve } from "node:path";
import { Connection } from "./connection.ts";
import { createPrivateFile } from "./folders.ts";
import { ATTACHED } from "./inspect.ts";

const DEFINITIONS = `
  SELECT type, name, sql FROM ${ATTACHED}.sqlite_schema WHERE name NOT LIKE 'sqlite%' ORDER BY type <> 'table', rowid`;

/**
 * Copies a SQLite file that is in use, as it was at a moment of the caller's choice. `VACUUM INTO` chooses its own
 * moment, so it cannot give two files the same one, and nor can SQLite's backup call.
 */
export class Snapshot {
  readonly #copy: Connection;

  constructor(source: string, destination: string) {
    createPrivateFile(destination);
    this.#copy = new Connection(resolve(destination));
    // Tables are filled in any order.
    this.#copy.exec("PRAGMA foreign_keys = OFF; PRAGMA synchronous = FULL");
    this.#copy.run(`ATTACH :path AS ${ATTACHED}`, { path: resolve(source) });
  }

  /** Chooses the moment. Writers go on, but their log cannot be emptied until `save` has returned. */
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
