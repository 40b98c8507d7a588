import { ServiceError, systemCode } from "../base/errors.ts";

export type SqlValue = string | number | null;

export interface Statement {
  readonly text: string;
  readonly values: readonly SqlValue[];
  /** It gives one row at most, and request after request asks for it, so a driver may take a shorter way. */
  readonly isPolled?: true;
}

/** All that the directory asks of a database. D1 has no interactive transactions, so neither does this. */
export interface SqlDatabase {
  /** Only reads, so it may be run again. */
  query<Row>(statement: Statement): Promise<Row[]>;
  /**
   * Runs the statements in one transaction, and gives the rows of each. No other batch runs meanwhile, in any process.
   * Throws `ConstraintViolation` on a conflict.
   */
  batch(statements: readonly Statement[]): Promise<unknown[][]>;
}

/** A write broke a UNIQUE, FOREIGN KEY or CHECK constraint, and nothing of its batch took place. */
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

/** Sorts a driver's error into a conflict, or a database that is out of reach. SQLite and D1 word conflicts alike. */
export function translateSqliteError(cause: unknown): Error {
  if (cause instanceof Error && /constraint failed/i.test(cause.message)) {
    return new ConstraintViolation("A constraint failed.", { cause });
  }
  const code = systemCode(cause);
  if (code.startsWith("SQLITE_BUSY"))
    return unavailable("The database is locked by another process. Try again.", cause);
  if (code === "SQLITE_FULL") return unavailable("The database's disk is full.", cause);
  return outOfReach(cause);
}

export function outOfReach(cause: unknown): ServiceError {
  return unavailable("The database is out of reach. Try again.", cause);
}

function unavailable(message: string, cause: unknown): ServiceError {
  return new ServiceError("ServiceUnavailable", message, { cause });
}

/** Runs a write. If it meets a conflict, throws the error that `explain` gives for it. */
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

/** The rows whose column has one of these values, however many those are. */
export async function selectAmong<Row>(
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
