import { type Prepared, Sqlite } from "../../db/sqlite-driver.ts";
import { BUSY_TIMEOUT_MS, beginWithoutWaiting, WriteQueue } from "../../db/sqlite-turns.ts";
import { isFull, throwFault, unavailable } from "./faults.ts";

type Bindings = Readonly<Record<string, string | number | Buffer | null>>;

/** A SQLite connection that prepares each statement once, and throws every SQLite error as `ServiceUnavailable`. */
export class Connection {
  readonly #sqlite: Sqlite;
  readonly #statements = new Map<string, Prepared>();
  readonly #writes = new WriteQueue();

  constructor(path: string) {
    this.#sqlite = new Sqlite(path, BUSY_TIMEOUT_MS);
  }

  get<Row>(sql: string, bindings: Bindings = {}): Row | undefined {
    return this.#withStatement(sql, (statement) => statement.get<Row>(bindings));
  }

  all<Row>(sql: string, bindings: Bindings = {}): Row[] {
    return this.#withStatement(sql, (statement) => statement.all<Row>(bindings));
  }

  /** The first rows of a query. */
  upTo<Row>(count: number, sql: string, bindings: Bindings): Row[] {
    return this.all(`${sql} LIMIT :count`, { ...bindings, count: Math.max(count, 1) });
  }

  run(sql: string, bindings: Bindings = {}): ReturnType<Prepared["run"]> {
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
    this.exec("BEGIN");
    return this.#finish(work);
  }

  /**
   * Runs `work` as the only writer in any process. When this returns, its changes are durable. It blocks the process
   * while it waits for the lock, so use it at startup or in a backup, and never in a request.
   */
  write<Result>(work: () => Result): Result {
    this.exec("BEGIN IMMEDIATE");
    return this.#finish(work);
  }

  /** Like `write`, but other requests are served while it waits. On a full disk, `work` may be undone and run again. */
  queueWrite<Result>(work: () => Result): Promise<Result> {
    const attempt = () => {
      beginWithoutWaiting(this);
      return this.#finish(work);
    };
    return this.#writes.run(() => {
      try {
        return attempt();
      } catch (error) {
        if (!isFull(error)) throw error;
        this.checkpoint();
        return attempt();
      }
    });
  }

  /** Moves the write-ahead log into the index, so that the next write can use the log's space again. */
  checkpoint(): void {
    this.get("PRAGMA wal_checkpoint(PASSIVE)");
  }

  unusedPages(): number {
    return this.get<{ freelist_count: number }>("PRAGMA freelist_count")?.freelist_count ?? 0;
  }

  /** Call inside a write. If `work` throws, its changes are undone and the write can go on. */
  savepoint<Result>(work: () => Result): Result {
    this.run("SAVEPOINT work");
    try {
      const result = work();
      this.run("RELEASE work");
      return result;
    } catch (error) {
      if (this.inTransaction) this.#undoSavepoint();
      throw error;
    }
  }

  get inTransaction(): boolean {
    return this.#sqlite.inTransaction;
  }

  /** Changes whenever another connection has committed. */
  dataVersion(): number | undefined {
    return this.get<{ data_version: number }>("PRAGMA data_version")?.data_version;
  }

  /** The driver releases the file only once the prepared statements have been garbage-collected. */
  close(): void {
    this.#statements.clear();
    this.#sqlite.close();
  }

  /** Runs `work` in the transaction that has just begun, and then commits it or rolls it back. */
  #finish<Result>(work: () => Result): Result {
    try {
      const result = work();
      this.exec("COMMIT");
      return result;
    } catch (error) {
      // After some faults, such as a full disk, SQLite has rolled back by itself.
      if (this.inTransaction) this.exec("ROLLBACK");
      throw error;
    }
  }

  /** Half of a change must never be committed, so the whole transaction is rolled back if this fails. */
  #undoSavepoint(): void {
    try {
      this.exec("ROLLBACK TO work; RELEASE work");
    } catch {
      if (this.inTransaction) this.exec("ROLLBACK");
    }
  }

  #withStatement<Result>(sql: string, use: (prepared: Prepared) => Result): Result {
    this.#requireOpen();
    try {
      return use(this.#statements.get(sql) ?? this.#prepare(sql));
    } catch (cause) {
      throwFault(cause);
    }
  }

  #prepare(sql: string): Prepared {
    const prepared = this.#sqlite.prepare(sql);
    this.#statements.set(sql, prepared);
    return prepared;
  }

  #requireOpen(): void {
    if (!this.#sqlite.isOpen) throw unavailable("it is closed");
  }
}
