import type { Clock } from "../base/log.ts";
import { ChangeLog } from "./changes.ts";
import { type Database, sql } from "./database.ts";

/** Runs on a backup's copy of the database. The mark lies inside it, so that no way of restoring it can lose the mark. */
export const MARK_AS_BACKUP = "CREATE TABLE IF NOT EXISTS main.backup_mark (id INTEGER)";

export async function isBackup(sqlite: Database): Promise<boolean> {
  return (await sqlite.query(sql`SELECT name FROM sqlite_schema WHERE name = 'backup_mark'`)).length > 0;
}

/** Makes a backup fit to serve. The install that it came from went on counting, and went on revoking. */
export async function resumeFromBackup(sqlite: Database, now: Clock): Promise<void> {
  await new ChangeLog(sqlite, now).endAllSessions(0, sql`DROP TABLE IF EXISTS backup_mark`);
}
