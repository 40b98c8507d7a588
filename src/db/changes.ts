import { ServiceError } from "../base/errors.ts";
import type { Clock } from "../base/log.ts";
import { CHANGE_LIFETIME, type Change, type ChangeNotice, type Subject } from "../token/change.ts";
import { alreadyReceived } from "./signed-calls.ts";
import { ConstraintViolation, type SqlDatabase, type Statement, sql } from "./sql.ts";

const COLUMNS = sql`revision, subject, effect, made_at AS "madeAt"`;

/** The highest value that a reported revision can raise the counter to, so that the counter always has room to grow. */
const HIGHEST_JUMP = 2 ** 50;

/** Statements to run in a transaction, with the change feed entries that they cause. */
export interface Write {
  readonly statements: readonly Statement[];
  readonly notices?: readonly Notice[];
}

export interface Notice extends ChangeNotice {
  /**
   * A condition that is evaluated just before the write's statements. If it is false, the statements would change
   * nothing, and no entry is added to the feed.
   */
  readonly when?: Statement;
}

interface Listeners {
  readonly change: ((change: Change) => void)[];
  readonly rollback: ((reached: number) => void)[];
}

/**
 * Commits writes together with their change feed entries, so that no permission can be removed without the feed showing
 * it. Apart from migrations, only three writes bypass this class, and none affects permissions: recording a key's last
 * use, recording a signed call, and re-encrypting secrets with another master key.
 */
export class ChangeLog {
  readonly #database: SqlDatabase;
  readonly #now: Clock;
  readonly #refusesChanges: boolean;
  readonly #listeners: Listeners = { change: [], rollback: [] };
  /** The highest revision that this process has seen in the database. A new change must get a higher one. */
  #reached = 0;

  /** With `refusesChanges`, a write is only accepted if it changes nothing. Replayed requests use this mode. */
  constructor(database: SqlDatabase, now: Clock, { refusesChanges = false } = {}) {
    this.#database = database;
    this.#now = now;
    this.#refusesChanges = refusesChanges;
  }

  /**
   * Runs the writes and records their changes in one transaction. Returns the rows of each of the writes' statements.
   */
  async commit(...writes: readonly Write[]): Promise<unknown[][]> {
    if (this.#refusesChanges) return this.#commitIfNoOp(writes);
    const reached = this.#reached;
    const { results, changes } = await this.#run(writes);
    // A reused revision means that the database was rolled back. Tokens and feed readers would mistake the change for
    // one that they have already seen.
    if (changes.some(({ revision }) => revision <= reached)) await this.recoverFromRollback(reached);
    return results;
  }

  /** Revokes the live sessions that depend on the subject. New sessions can still be created. */
  async cutOff(subject: Subject): Promise<void> {
    await this.commit({ statements: [], notices: [{ subject, effect: "cut-off" }] });
  }

  /**
   * Recovers a database that has lost changes. Tokens and feed readers may be at higher revisions than the database,
   * and would ignore its new revocations.
   *
   * The counter therefore jumps to the current time in milliseconds. That is higher than any earlier revision,
   * including earlier jumps, unless the deployment has averaged a thousand changes a second. All older sessions are
   * revoked too: the database cannot tell which of them had been revoked, nor who owns a session whose user or key it
   * has lost.
   */
  async endAllSessions(reached: number, ...otherStatements: Statement[]): Promise<void> {
    const target = Math.max(this.#now(), Math.min(reached, HIGHEST_JUMP));
    const jump = sql`UPDATE revision SET value = ${target} WHERE value < ${target}`;
    await this.#run([
      { statements: [...otherStatements, jump] },
      { statements: [], notices: [{ subject: "all", effect: "cut-off" }] },
    ]);
  }

  /**
   * Calls `endAllSessions` for a database that was once at revision `reached`. If several processes notice the same
   * rollback, only the first one changes the database.
   */
  async recoverFromRollback(reached: number): Promise<void> {
    const isDone = anyRow(sql`changes`, sql`subject = 'all' AND revision > ${Math.min(reached, HIGHEST_JUMP)}`);
    for (const listener of this.#listeners.rollback) listener(reached);
    await this.endAllSessions(reached, conflictIf(isDone)).catch((error) => {
      if (!(error instanceof ConstraintViolation)) throw error;
    });
  }

  /** The listener is called for each change that this process commits, before the commit returns. */
  onChange(listener: (change: Change) => void): void {
    this.#listeners.change.push(listener);
  }

  /** The listener is called when this process detects a rollback, with a revision that the database had reached. */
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

  /** Returns the feed's newest entry with this subject and effect. */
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

  /**
   * Commits the writes only if they change nothing. A write without a notice, or a notice without a condition, always
   * counts as a change. The conditions are checked in the same transaction as the writes.
   */
  async #commitIfNoOp(writes: readonly Write[]): Promise<unknown[][]> {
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
   * The statements that add one entry to the feed. Batches run one at a time, so revisions become visible in order and
   * no reader skips one.
   *
   * A new entry replaces the older one with the same subject and effect, because it covers all the same sessions. The
   * newest entry never expires, so that reading the feed also shows the current revision. The "+ 0" makes SQLite use
   * the index on `made_at` instead of scanning every entry.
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

/** An SQL condition that is true if any row of the table matches. */
export function anyRow(table: Statement, condition: Statement): Statement {
  return sql`EXISTS (SELECT 1 FROM ${table} WHERE ${condition})`;
}

/**
 * Matches the row with this id if its column differs from `value`. NULL is compared as "", which no such column holds.
 */
export function differing(id: string, column: Statement, value: string | undefined): Statement {
  return sql`id = ${id} AND COALESCE(${column}, '') <> ${value ?? ""}`;
}

/**
 * A statement that makes its batch fail with a `ConstraintViolation` if the condition is true. It lets a write depend
 * on an earlier read without an interactive transaction. Batches run one at a time, so the condition cannot change
 * before the commit.
 */
export function conflictIf(condition: Statement): Statement {
  // This row violates the table's CHECK (id = 1).
  return sql`INSERT INTO revision (id, value) SELECT 0, 0 WHERE ${condition}`;
}

/** Makes its batch fail with a `ConstraintViolation` unless a row of the table matches the condition. */
export function requireRow(table: Statement, condition: Statement): Statement {
  return conflictIf(sql`NOT ${anyRow(table, condition)}`);
}

const REVISION: Statement = { ...sql`SELECT value FROM revision`, isPolled: true };

/**
 * Reads the revision counter. While it is unchanged, no key, user or bucket has lost a permission or changed a setting.
 */
export async function readRevision(database: SqlDatabase): Promise<number> {
  const [row] = await database.query<{ value: number }>(REVISION);
  return row?.value ?? 0;
}

/** PostgreSQL cannot store a NUL character, and the SQLite driver truncates text at one. */
function checkStorable({ values }: Statement): void {
  if (values.some((value) => typeof value === "string" && value.includes("\0"))) {
    throw new ServiceError("InvalidArgument", "Text with a NUL character cannot be stored.");
  }
}

/** Marks a copy of the database as a backup. The mark is a table, so it survives however the file is restored. */
export const MARK_AS_BACKUP = "CREATE TABLE IF NOT EXISTS main.backup_mark (id INTEGER)";

export async function isBackup(sqlite: SqlDatabase): Promise<boolean> {
  return (await sqlite.query(sql`SELECT name FROM sqlite_schema WHERE name = 'backup_mark'`)).length > 0;
}

/** Prepares a restored backup for use. The original database may have had later revisions and revocations. */
export async function resumeFromBackup(sqlite: SqlDatabase, now: Clock): Promise<void> {
  await new ChangeLog(sqlite, now).endAllSessions(0, sql`DROP TABLE IF EXISTS backup_mark`);
}
