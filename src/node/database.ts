import { type Settings, VARIABLE_PREFIX } from "../app/settings.ts";
import { StartupError } from "../base/errors.ts";
import { describeError, type Log } from "../base/log.ts";
import type { Database } from "../directory/database.ts";
import { migrate } from "../directory/migrations.ts";
import { SqliteDatabase } from "../directory/sqlite.ts";
import type { DataFolder } from "./data-folder.ts";

export type OpenDatabase = Database & { close(): unknown };

/** The migrated database that the settings name. */
export function openDatabase(_settings: Settings, folder: DataFolder, _log: Log): Promise<OpenDatabase> {
  return openSqlite(folder.database);
}

async function openSqlite(path: string): Promise<SqliteDatabase> {
  let database: SqliteDatabase | undefined;
  try {
    database = new SqliteDatabase(path);
    await migrate(database);
    return database;
  } catch (cause) {
    database?.close();
    if (cause instanceof StartupError) throw cause;
    const fix = `Restore it from a backup, or set ${VARIABLE_PREFIX}DATA_DIR to another folder.`;
    throw new StartupError(`Cannot open ${path}: ${describeError(cause)}. ${fix}`);
  }
}
