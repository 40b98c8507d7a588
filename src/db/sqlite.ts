import { closeSync, existsSync, openSync } from "node:fs";
import { LRUCache } from "lru-cache";
import { type SqlDatabase, type Statement, translateSqliteError } from "./sql.ts";
import { type Prepared, Sqlite } from "./sqlite-driver.ts";
import { BUSY_TIMEOUT_MS, beginWithoutWaiting, isBusy, oncePerTurn, WriteQueue } from "./sqlite-turns.ts";

const PREPARED_STATEMENTS = 200;
const WAL_TIMEOUT_MS = 10_000;
const WAL_RETRY_MS = 20;

export class SqliteDatabase implements SqlDatabase {
  readonly #connection: Sqlite;
  readonly #prepared = new LRUCache<string, Prepared>({
    max: PREPARED_STATEMENTS,
    memoMethod: (text) => this.#connection.prepare(text),
  });
  readonly #writes = new WriteQueue();
  readonly #pollers = new WeakMap<Statement, () => Promise<unknown[]>>();

  constructor(path: string) {
    // Create the file with mode 0600, which SQLite copies to its -wal and -shm files. An existing file is not opened
    // here, because closing any descriptor of it would release this process's locks on it.
    if (!existsSync(path)) closeSync(openSync(path, "a", 0o600));
    this.#connection = new Sqlite(path, BUSY_TIMEOUT_MS);
    this.#connection.exec(`
      PRAGMA synchronous = FULL;
      PRAGMA foreign_keys = ON;
      PRAGMA secure_delete = ON;
    `);
    useWriteAheadLog(this.#connection);
  }

  async query<Row>(statement: Statement): Promise<Row[]> {
    return (statement.isPolled ? await this.#poll(statement) : this.#query(statement)) as Row[];
  }

  batch(statements: readonly Statement[]): Promise<unknown[][]> {
    return this.#writes.run(() => this.#transaction(statements));
  }

  close(): void {
    this.#prepared.clear();
    this.#connection.close();
  }

  /** All requests in one turn of the event loop share one run of the statement. */
  #poll(statement: Statement): Promise<unknown[]> {
    const poller = this.#pollers.get(statement) ?? oncePerTurn(() => this.#query(statement));
    this.#pollers.set(statement, poller);
    return poller();
  }

  #transaction(statements: readonly Statement[]): unknown[][] {
    try {
      beginWithoutWaiting(this.#connection);
      const results = statements.map((statement) => this.#run(statement));
      this.#connection.exec("COMMIT");
      return results;
    } catch (error) {
      if (this.#connection.inTransaction) this.#connection.exec("ROLLBACK");
      throw translateSqliteError(error);
    }
  }

  #query(statement: Statement): unknown[] {
    try {
      return this.#run(statement);
    } catch (error) {
      throw translateSqliteError(error);
    }
  }

  #run({ text, values }: Statement): unknown[] {
    return this.#prepared.memo(text).all(values);
  }
}

/**
 * If two processes switch a new file to WAL mode at once, SQLite fails one immediately to avoid a deadlock, so retry.
 */
function useWriteAheadLog(connection: Sqlite): void {
  const deadline = performance.now() + WAL_TIMEOUT_MS;
  for (;;) {
    try {
      connection.exec("PRAGMA journal_mode = WAL");
      return;
    } catch (error) {
      if (performance.now() > deadline || !isBusy(error)) throw error;
      // Blocking is harmless here: nothing is being served yet.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, WAL_RETRY_MS);
    }
  }
}
