import Sqlite from "libsql";
import { throwFault, unavailable } from "./faults.ts";

/** libsql waits for a lock on the main thread, so a long wait would stall every other request too. */
const BUSY_TIMEOUT_MS = 2000;

/** Always named, because libsql takes a lone Buffer for a set of names. It can bind nothing but these types. */
type Bindings = Readonly<Record<string, string | number | Buffer | null>>;
type Statement = Sqlite.Statement<[Bindings]>;

/** A connection to the index. It prepares each statement once, and throws every fault as `ServiceUnavailable`. */
export class Connection {
  readonly #sqlite: Sqlite.Database;
  readonly #statements = new Map<string, Statement>();

  constructor(path: string) {
    this.#sqlite = new Sqlite(path, { timeout: BUSY_TIMEOUT_MS });
  }

  get<Row>(sql: string, bindings: Bindings = {}): Row | undefined {
    return this.#withStatement(sql, (statement) => statement.get(bindings) as Row | undefined);
  }

  all<Row>(sql: string, bindings: Bindings = {}): Row[] {
    return this.#withStatement(sql, (statement) => statement.all(bindings).map(withBuffers) as Row[]);
  }

  run(sql: string, bindings: Bindings = {}): Sqlite.RunResult {
    return this.#withStatement(sql, (statement) => statement.run(bindings));
  }

  exec(script: string): void {
    this.#requireOpen();
    try {
      this.#sqlite.exec(script);
    } catch (cause) {
      throwFault(cause);
    }
  }

  /** Runs queries that all see one state of the index. */
  snapshot<Result>(work: () => Result): Result {
    return this.#transaction("BEGIN", work);
  }

  /** Runs `work` as the only writer in any process. When this returns, its changes are durable. */
  write<Result>(work: () => Result): Result {
    return this.#transaction("BEGIN IMMEDIATE", work);
  }

  /** libsql lets go of the file only once the statements have been collected. */
  close(): void {
    this.#statements.clear();
    this.#sqlite.close();
  }

  #transaction<Result>(begin: string, work: () => Result): Result {
    this.exec(begin);
    try {
      const result = work();
      this.exec("COMMIT");
      return result;
    } catch (error) {
      // After some faults, such as a full disk, SQLite has rolled back by itself.
      if (this.#sqlite.inTransaction) this.exec("ROLLBACK");
      throw error;
    }
  }

  #withStatement<Result>(sql: string, use: (statement: Statement) => Result): Result {
    this.#requireOpen();
    try {
      return use(this.#statements.get(sql) ?? this.#prepare(sql));
    } catch (cause) {
      // libsql does not reset a statement whose `get` failed: the next call would run with the old bindings.
      this.#statements.delete(sql);
      throwFault(cause);
    }
  }

  #prepare(sql: string): Statement {
    const statement = this.#sqlite.prepare<Bindings>(sql);
    this.#statements.set(sql, statement);
    return statement;
  }

  #requireOpen(): void {
    if (!this.#sqlite.open) throw unavailable("it is closed");
  }
}

/** libsql gives a BLOB as a Buffer from `get`, but as an ArrayBuffer from `all`. */
function withBuffers(row: unknown): unknown {
  const columns = row as Record<string, unknown>;
  for (const [name, value] of Object.entries(columns)) {
    if (value instanceof ArrayBuffer) columns[name] = Buffer.from(value);
  }
  return columns;
}
