import { rmSync } from "node:fs";
import { ServiceError, StartupError } from "../base/errors.ts";
import { type Clock, describeError, type Log } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import { VARIABLE_PREFIX } from "../base/variables.ts";
import { isBackup, resumeFromBackup } from "../db/changes.ts";
import { migrate } from "../db/migrations.ts";
import { type SqlDatabase, sql } from "../db/sql.ts";
import { SqliteDatabase } from "../db/sqlite.ts";
import type { Settings } from "../settings/variables.ts";
import type { DataFolder } from "./data-folder.ts";

type OpenDatabase = SqlDatabase & { close(): unknown };

/** Opens the database that the settings name, and migrates it. */
export function openDatabase(
  { DATABASE_URL }: Pick<Settings, "DATABASE_URL">,
  folder: DataFolder,
  log: Log,
  now: Clock = Date.now,
): Promise<OpenDatabase> {
  return DATABASE_URL ? openPostgres(DATABASE_URL, log) : openSqlite(folder, log, now);
}

async function openPostgres(url: Secret, log: Log): Promise<OpenDatabase> {
  // Loaded here, so that a server on SQLite does not wait for the driver.
  const { PostgresDatabase } = await import("../db/postgres.ts");
  const database = new PostgresDatabase(url, log);
  try {
    await checkEncoding(database);
    await migrate(database);
    return database;
  } catch (error) {
    await database.close();
    if (error instanceof StartupError) throw error;
    const cause = describeError(error instanceof ServiceError ? error.cause : error);
    throw new StartupError(`Cannot use the database that ${VARIABLE_PREFIX}DATABASE_URL names: ${cause}.`);
  }
}

/** Another encoding would refuse some text, or count its characters in another way. */
async function checkEncoding(database: SqlDatabase): Promise<void> {
  const [row] = await database.query<{ server_encoding: string }>(sql`SHOW server_encoding`);
  if (row?.server_encoding === "UTF8") return;
  throw new StartupError(
    `The database that ${VARIABLE_PREFIX}DATABASE_URL names has the encoding ${row?.server_encoding}. ` +
      "Create it with ENCODING 'UTF8'.",
  );
}

async function openSqlite(folder: DataFolder, log: Log, now: Clock): Promise<SqliteDatabase> {
  const path = folder.database;
  let database: SqliteDatabase | undefined;
  try {
    database = new SqliteDatabase(path);
    await migrate(database);
    if (await isBackup(database)) {
      // Once a server starts in a backup's folder, that folder is no longer a valid backup.
      for (const file of [folder.manifest, folder.checksums]) rmSync(file, { force: true });
      await resumeFromBackup(database, now);
      log("backup.resumed", {});
    }
    return database;
  } catch (cause) {
    database?.close();
    if (cause instanceof StartupError) throw cause;
    const fix = `Restore it from a backup, or set ${VARIABLE_PREFIX}DATA_DIR to another folder.`;
    throw new StartupError(`Cannot open ${path}: ${describeError(cause)}. ${fix}`);
  }
}
