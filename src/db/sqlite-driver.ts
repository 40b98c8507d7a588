import { createRequire } from "node:module";
import type * as Driver from "@photostructure/sqlite";
import { StartupError } from "../base/errors.ts";
import { describeError } from "../base/log.ts";

type Value = string | number | Buffer | null;

/** An array for `?` placeholders, or an object for `:name` placeholders. Names that the statement lacks are ignored. */
export type Bindings = readonly Value[] | Readonly<Record<string, Value>>;

/** SQLite's messages for the errors that callers distinguish. An error from the driver's `all` has only its message. */
const CODE_BY_TEXT = [
  ["database is locked", "SQLITE_BUSY"],
  ["database table is locked", "SQLITE_LOCKED"],
  ["database or disk is full", "SQLITE_FULL"],
  ["database disk image is malformed", "SQLITE_CORRUPT"],
  ["malformed database schema", "SQLITE_CORRUPT"],
  ["file is not a database", "SQLITE_NOTADB"],
  ["attempt to write a readonly database", "SQLITE_READONLY"],
] as const;

/**
 * A connection to a SQLite file. Rows are plain objects, a BLOB is a Buffer, and an error's `code` is SQLite's own,
 * such as `SQLITE_BUSY`. The native library is loaded by the first connection, so a process that opens none never loads
 * it.
 */
export class Sqlite {
  readonly #native: Driver.DatabaseSyncInstance;

  /** `timeout` is how many milliseconds a statement waits for another connection's lock. */
  constructor(path: string, timeout: number) {
    const { DatabaseSync } = loadDriver();
    this.#native = withSqliteCode(() => new DatabaseSync(path, { timeout }));
    // On macOS only `fullfsync` makes a write durable, and any connection may be the one that checkpoints the WAL.
    this.exec("PRAGMA fullfsync = ON");
  }

  get isOpen(): boolean {
    return this.#native.isOpen;
  }

  get inTransaction(): boolean {
    return this.#native.isOpen && this.#native.isTransaction;
  }

  exec(script: string): void {
    withSqliteCode(() => this.#native.exec(script));
  }

  prepare(sql: string): Prepared {
    return withSqliteCode(() => new Prepared(this.#native.prepare(sql), /^\s*SELECT\b/.test(sql)));
  }

  /** The driver only releases the file once the connection's statements have been garbage-collected. */
  close(): void {
    if (this.#native.isOpen) this.#native.close();
  }
}

function loadDriver(): typeof Driver {
  try {
    return createRequire(import.meta.url)("@photostructure/sqlite");
  } catch (cause) {
    const needs = "It is prebuilt for x64 and arm64, and on Linux it needs glibc 2.29 or later, or musl.";
    throw new StartupError(`The SQLite driver cannot be loaded. ${needs} ${describeError(cause)}`, { cause });
  }
}

export class Prepared {
  readonly #native: Driver.StatementSyncInstance;
  readonly #isLookUp: boolean;
  #columns: readonly string[] = [];

  constructor(native: Driver.StatementSyncInstance, isLookUp: boolean) {
    this.#native = native;
    this.#isLookUp = isLookUp;
    native.setAllowUnknownNamedParameters(true);
    // Ask for arrays: the driver's row objects have no prototype, and it looks up the column names again for each row.
    native.setReturnArrays(true);
  }

  get<Row>(bindings: Bindings): Row | undefined {
    const values = withSqliteCode(() => this.#native.get(...this.#bind(bindings)));
    return values && this.#toRow<Row>(values);
  }

  all<Row>(bindings: Bindings): Row[] {
    return withSqliteCode(() => this.#native.all(...this.#bind(bindings))).map((values) => this.#toRow<Row>(values));
  }

  run(bindings: Bindings): { changes: number; lastInsertRowid: number | bigint } {
    return withSqliteCode(() => this.#native.run(...this.#bind(bindings)));
  }

  #bind(bindings: Bindings): unknown[] {
    if (Array.isArray(bindings)) return bindings.map((value) => this.#toNative(value));
    const named: Record<string, unknown> = {};
    for (const [name, value] of Object.entries(bindings)) named[name] = this.#toNative(value);
    return [named];
  }

  #toNative(value: Value): Value | bigint {
    // The driver would bind a whole number beyond 32 bits, such as a time, as a REAL.
    if (typeof value === "number") return Number.isSafeInteger(value) && (value | 0) !== value ? BigInt(value) : value;
    if (typeof value !== "string" || !value.includes("\0")) return value;
    // The driver would truncate the text at the NUL, so that "alice\0x" finds alice. No name or id contains a control
    // character, so replacing NUL with U+0001 finds nothing, and keeps the sort order.
    if (this.#isLookUp) return value.replaceAll("\0", "\x01");
    throw new RangeError("Text with a NUL character cannot be stored.");
  }

  #toRow<Row>(values: readonly unknown[]): Row {
    // A migration can add columns to the result of a `SELECT *`.
    if (values.length !== this.#columns.length) this.#columns = this.#native.columns().map(({ name }) => name);
    const row: Record<string, unknown> = {};
    for (const [at, name] of this.#columns.entries()) {
      const value = values[at];
      row[name] = value instanceof Uint8Array ? Buffer.from(value.buffer, value.byteOffset, value.length) : value;
    }
    return row as Row;
  }
}

/** The driver uses one `code` for all SQLite errors. This replaces it with SQLite's own, such as `SQLITE_BUSY`. */
function withSqliteCode<Result>(call: () => Result): Result {
  try {
    return call();
  } catch (error) {
    if (error instanceof Error && "code" in error && error.code === "ERR_SQLITE_ERROR") error.code = codeOf(error);
    throw error;
  }
}

function codeOf(error: Error): string {
  if ("sqliteCodeName" in error) return String(error.sqliteCodeName);
  return CODE_BY_TEXT.find(([text]) => error.message.startsWith(text))?.[1] ?? "SQLITE_ERROR";
}
