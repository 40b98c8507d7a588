import { ServiceError, systemCode } from "../base/errors.ts";

type SqlValue = string | number | null;

export interface Statement {
  readonly text: string;
  readonly values: readonly SqlValue[];
  /**
   * Marks a query that returns at most one row and is run by request after request. A driver may share one read among
   * them.
   */
  readonly isPolled?: true;
}

/** The interface that each database driver implements. It has no interactive transactions, because D1 has none. */
export interface SqlDatabase {
  /** Runs a read-only statement, which the driver may retry. */
  query<Row>(statement: Statement): Promise<Row[]>;
  /**
   * Runs the statements in one transaction, and returns the rows of each. No other batch runs at the same time, in any
   * process. Throws `ConstraintViolation` on a conflict.
   */
  batch(statements: readonly Statement[]): Promise<unknown[][]>;
}

/** A write violated a UNIQUE, FOREIGN KEY or CHECK constraint, and its whole batch was rolled back. */
export class ConstraintViolation extends Error {
  override readonly name = "ConstraintViolation";
}

/**
 * Builds a statement. A value is always bound and never spliced into the text. A list becomes `?, ?, ?`, and another
 * statement is included whole.
 */
export function sql(texts: TemplateStringsArray, ...parts: (SqlValue | readonly SqlValue[] | Statement)[]): Statement {
  let text = texts[0] ?? "";
  const values: SqlValue[] = [];
  for (const [index, part] of parts.entries()) {
    const isStatement = typeof part === "object" && part !== null && "text" in part;
    const bound = isStatement ? part.values : [part].flat();
    text += (isStatement ? part.text : bound.map(() => "?").join(", ")) + texts[index + 1];
    values.push(...bound);
  }
  return { text, values };
}

/**
 * Converts a driver error to `ConstraintViolation` or ServiceUnavailable. SQLite and D1 use the same conflict message.
 */
export function translateSqliteError(cause: unknown): Error {
  if (cause instanceof Error && /constraint failed/i.test(cause.message)) {
    return new ConstraintViolation("A constraint failed.", { cause });
  }
  const code = systemCode(cause);
  if (code.startsWith("SQLITE_BUSY"))
    return unavailable("The database is locked by another process. Try again.", cause);
  if (code === "SQLITE_FULL") return unavailable("The database's disk is full.", cause);
  return databaseUnreachable(cause);
}

export function databaseUnreachable(cause: unknown): ServiceError {
  return unavailable("The database is unreachable. Try again.", cause);
}

function unavailable(message: string, cause: unknown): ServiceError {
  return new ServiceError("ServiceUnavailable", message, { cause });
}

/** Awaits a write. On a `ConstraintViolation`, throws the error that `explain` returns instead. */
export async function onConflict<Result>(
  write: Promise<Result>,
  explain: () => Error | Promise<Error>,
): Promise<Result> {
  try {
    return await write;
  } catch (error) {
    throw error instanceof ConstraintViolation ? await explain() : error;
  }
}

/** D1 binds 100 values at most. */
const VALUES_PER_QUERY = 90;

/** Selects the rows whose column has one of these values. A long list is split over several queries. */
export async function selectWhereIn<Row>(
  select: (condition: Statement) => Promise<Row[]>,
  column: Statement,
  values: readonly string[],
): Promise<Row[]> {
  const rows: Row[] = [];
  for (let at = 0; at < values.length; at += VALUES_PER_QUERY) {
    rows.push(...(await select(sql`${column} IN (${values.slice(at, at + VALUES_PER_QUERY)})`)));
  }
  return rows;
}

/** Asks for the rows that sort after `after`. */
export interface PageRequest {
  readonly after: string;
  readonly limit: number;
}
