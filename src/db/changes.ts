import { ServiceError } from "../base/errors.ts";
import type { Clock } from "../base/log.ts";
import { CHANGE_LIFETIME, type Change, type ChangeNotice, type Subject } from "../token/change.ts";
import { alreadyReceived } from "./signed-calls.ts";
import { ConstraintViolation, type SqlDatabase, type Statement, sql } from "./sql.ts";

const COLUMNS = sql`revision, subject, effect, made_at AS "madeAt"`;

/** No claim about a lost revision raises the counter above this, so it always has room to go on counting. */
const HIGHEST_JUMP = 2 ** 50;

/** One step of a write, with the changes that sessions must learn of because of it. */
export interface Write {
  readonly statements: readonly Statement[];
  readonly notices?: readonly Notice[];
}

export interface Notice extends ChangeNotice {
  /** Evaluated just before the write's statements. If it is false they change nothing, and the feed gets no entry. */
  readonly when?: Statement;
}

/** A notice's condition: a row of the table meets this one. */
export function anyRow(table: Statement, condition: Statement): Statement {
  return sql`EXISTS (SELECT 1 FROM ${table} WHERE ${condition})`;
}

/** Matches the row with this id, if its column has another text than this. No column here holds the empty text. */
export function differing(id: string, column: Statement, value: string | undefined): Statement {
  return sql`id = ${id} AND COALESCE(${column}, '') <> ${value ?? ""}`;
}

/**
 * A statement that makes its batch fail with a `ConstraintViolation` if the condition holds. This is how a write depends
 * on what was read before it, without an interactive transaction. Batches take turns, so none can change the answer.
 */
export function conflictIf(condition: Statement): Statement {
  // The counter's table refuses any id but 1.
  return sql`INSERT INTO revision (id, value) SELECT 0, 0 WHERE ${condition}`;
}

/** Conflicts unless a row of the table meets the condition. */
export function requireRow(table: Statement, condition: Statement): Statement {
  return conflictIf(sql`NOT ${anyRow(table, condition)}`);
}

const REVISION: Statement = { ...sql`SELECT value FROM revision`, isPolled: true };

/** While this stays the same, no key, user or bucket has lost a right or changed a setting. */
export async function readRevision(database: SqlDatabase): Promise<number> {
  const [row] = await database.query<{ value: number }>(REVISION);
  return row?.value ?? 0;
}

interface Listeners {
  readonly change: ((change: Change) => void)[];
  readonly rollback: ((reached: number) => void)[];
}

/**
 * Writes go through here, so that none can take a right away without entering the change feed. Beside migrations, only
 * three do not, and none touches a right: noting a key's last use, noting a signed call, and moving secrets to another
 * master key.
 */
export class ChangeLog {
  readonly #database: SqlDatabase;
  readonly #now: Clock;
  readonly #refusesChanges: boolean;
  readonly #listeners: Listeners = { change: [], rollback: [] };
  /** The highest revision that this process has had from the database. A new change must get a higher one. */
  #reached = 0;

  /** With `refusesChanges`, only a write that turns out to change nothing is let through. */
  constructor(database: SqlDatabase, now: Clock, { refusesChanges = false } = {}) {
    this.#database = database;
    this.#now = now;
    this.#refusesChanges = refusesChanges;
  }

  /** Runs the writes and records their changes in one transaction. Gives the rows of the writes' statements. */
  async commit(...writes: readonly Write[]): Promise<unknown[][]> {
    if (this.#refusesChanges) return this.#commitIfIdle(writes);
    const reached = this.#reached;
    const { results, changes } = await this.#run(writes);
    // The change has a revision that was given out before, so tokens and readers would take it for an old one.
    if (changes.some(({ revision }) => revision <= reached)) await this.recoverFromRollback(reached);
    return results;
  }

  /** Ends the live sessions that depend on the subject. It does not keep new ones from being opened. */
  async cutOff(subject: Subject): Promise<void> {
    await this.commit({ statements: [], notices: [{ subject, effect: "cut-off" }] });
  }

  /**
   * For a database that has lost changes: tokens and readers may be at revisions that it has yet to reach, and would
   * pass over its revocations.
   *
   * The counter therefore jumps to the time in milliseconds. That is above all that came before, earlier jumps included,
   * unless an install has averaged a thousand changes a second. And all older sessions end, since this database can tell
   * neither which of them were revoked, nor whose they are if their user or key is newer than it.
   */
  async endAllSessions(reached: number, ...along: Statement[]): Promise<void> {
    const target = Math.max(this.#now(), Math.min(reached, HIGHEST_JUMP));
    const jump = sql`UPDATE revision SET value = ${target} WHERE value < ${target}`;
    await this.#run([
      { statements: [...along, jump] },
      { statements: [], notices: [{ subject: "all", effect: "cut-off" }] },
    ]);
  }

  /** The same for a database that was once at `reached`. Of all who notice one rollback, only the first acts on it. */
  async recoverFromRollback(reached: number): Promise<void> {
    const isDone = anyRow(sql`changes`, sql`subject = 'all' AND revision > ${Math.min(reached, HIGHEST_JUMP)}`);
    for (const listener of this.#listeners.rollback) listener(reached);
    await this.endAllSessions(reached, conflictIf(isDone)).catch((error) => {
      if (!(error instanceof ConstraintViolation)) throw error;
    });
  }

  /** Tells of each change that this process commits, before the call that made it returns. */
  onChange(listener: (change: Change) => void): void {
    this.#listeners.change.push(listener);
  }

  /** Tells when this process finds that the database has gone back, and from which revision at least. */
  onRollback(listener: (reached: number) => void): void {
    this.#listeners.rollback.push(listener);
  }

  revision(): Promise<number> {
    return readRevision(this.#database);
  }

  async since(revision: number, limit?: number): Promise<Change[]> {
    const page = limit === undefined ? sql`` : sql`LIMIT ${limit}`;
    const changes = await this.#database.query<Change>(
      sql`SELECT ${COLUMNS} FROM changes WHERE revision > ${revision} ORDER BY revision ${page}`,
    );
    this.#reached = Math.max(this.#reached, changes.at(-1)?.revision ?? 0);
    return changes;
  }

  /** The entry that the feed has for this subject and effect. */
  async latest({ subject, effect }: ChangeNotice): Promise<Change | undefined> {
    const [change] = await this.#database.query<Change>(
      sql`SELECT ${COLUMNS} FROM changes WHERE subject = ${subject} AND effect = ${effect} ORDER BY revision DESC LIMIT 1`,
    );
    return change;
  }

  async #run(writes: readonly Write[]): Promise<{ results: unknown[][]; changes: Change[] }> {
    const batch = writes.flatMap(({ statements, notices = [] }) => [
      ...notices.flatMap((notice) => this.#record(notice)).map((statement) => ({ statement, isRecord: true })),
      ...statements.map((statement) => ({ statement, isRecord: false })),
    ]);
    for (const { statement } of batch) checkStorable(statement);
    const rows = await this.#database.batch(batch.map(({ statement }) => statement));

    const changes = rows.filter((_, at) => batch[at]?.isRecord).flat() as Change[];
    for (const change of changes) {
      this.#reached = Math.max(this.#reached, change.revision);
      for (const listener of this.#listeners.change) listener(change);
    }
    return { results: rows.filter((_, at) => !batch[at]?.isRecord), changes };
  }

  /** A write that has no condition always changes something. The others are checked in their own transaction. */
  async #commitIfIdle(writes: readonly Write[]): Promise<unknown[][]> {
    const guards = writes.flatMap(({ notices = [] }) => {
      if (notices.length === 0) throw alreadyReceived();
      return notices.map(({ when = sql`1 = 1` }) => conflictIf(when));
    });
    const { results } = await this.#run([{ statements: guards }, ...writes]).catch((error) => {
      throw error instanceof ConstraintViolation ? alreadyReceived() : error;
    });
    return results.slice(guards.length);
  }

  /**
   * Batches take turns, so revisions become visible in order and no reader skips one. A new entry replaces the one
   * with its subject and effect, as it covers every session that the older one did. The newest entry never expires,
   * so that a read of the feed also shows where the counter stands. ("+ 0" makes SQLite use the index on the time, and
   * not read every entry.)
   */
  #record({ subject, effect, when = sql`1 = 1` }: Notice): Statement[] {
    const now = this.#now();
    const alike = sql`subject = ${subject} AND effect = ${effect}`;
    return [
      sql`INSERT INTO changes (revision, subject, effect, made_at)
          SELECT value + 1, ${subject}, ${effect}, CAST(${now} AS BIGINT) FROM revision WHERE ${when} RETURNING ${COLUMNS}`,
      sql`UPDATE revision SET value = value + 1 WHERE ${anyRow(sql`changes`, sql`changes.revision = value + 1`)}`,
      sql`DELETE FROM changes WHERE ${alike} AND revision < (SELECT MAX(revision) FROM changes WHERE ${alike})`,
      sql`DELETE FROM changes WHERE made_at < ${now - CHANGE_LIFETIME} AND revision + 0 < (SELECT value FROM revision)`,
    ];
  }
}

/** PostgreSQL cannot store a NUL, and the SQLite driver cuts text at one. */
function checkStorable({ values }: Statement): void {
  if (values.some((value) => typeof value === "string" && value.includes("\0"))) {
    throw new ServiceError("InvalidArgument", "Text with a NUL character cannot be stored.");
  }
}

/** Runs on a backup's copy of the database. The mark lies inside it, so that no way of restoring it can lose the mark. */
export const MARK_AS_BACKUP = "CREATE TABLE IF NOT EXISTS main.backup_mark (id INTEGER)";

export async function isBackup(sqlite: SqlDatabase): Promise<boolean> {
  return (await sqlite.query(sql`SELECT name FROM sqlite_schema WHERE name = 'backup_mark'`)).length > 0;
}

/** Makes a backup fit to serve. The install that it came from went on counting, and went on revoking. */
export async function resumeFromBackup(sqlite: SqlDatabase, now: Clock): Promise<void> {
  await new ChangeLog(sqlite, now).endAllSessions(0, sql`DROP TABLE IF EXISTS backup_mark`);
}
