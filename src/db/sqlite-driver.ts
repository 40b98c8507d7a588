import { createRequire } from "node:module";
import type * as Driver from "@photostructure/sqlite";
import { StartupError } from "../base/errors.ts";
import { describeError } from "../base/log.ts";

type Value = string | number | Buffer | null;

/** A list for `?`, or names for `:name`. A name that the statement does not use is passed over. */
export type Bindings = readonly Value[] | Readonly<Record<string, Value>>;

/** SQLite's own texts for the faults that callers tell apart. An error from the driver's `all` has no other mark. */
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
 * A connection to a SQLite file. Rows are plain objects, a BLOB is a Buffer, and an error's `code` is SQLite's own, such
 * as `SQLITE_BUSY`. The native library is loaded by the first connection, so a process that opens none never loads it.
 */
export class Sqlite {
  readonly #native: Driver.DatabaseSyncInstance;

  /** `timeout` is how many milliseconds a statement waits for another connection's lock. */
  constructor(path: string, timeout: number) {
    const { DatabaseSync } = loadDriver();
    this.#native = withSqliteCode(() => new DatabaseSync(path, { timeout }));
    // On macOS only `fullfsync` reaches the medium, and any connection may be the one that empties the log into the file.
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

  /** The driver lets go of the file only once the connection's statements have been collected. */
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
    // The driver's own rows have no prototype, and it names their columns anew for each one.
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
    // The driver would cut the text at its NUL, so that "alice\0x" finds alice. No name or id holds a control
    // character, so the next one up finds nothing, and sorts in the same place.
    if (this.#isLookUp) return value.replaceAll("\0", "\x01");
    throw new RangeError("Text with a NUL character cannot be stored.");
  }

  #toRow<Row>(values: readonly unknown[]): Row {
    // A migration can add to the columns of a `*`.
    if (values.length !== this.#columns.length) this.#columns = this.#native.columns().map(({ name }) => name);
    const row: Record<string, unknown> = {};
    for (const [at, name] of this.#columns.entries()) {
      const value = values[at];
      row[name] = value instanceof Uint8Array ? Buffer.from(value.buffer, value.byteOffset, value.length) : value;
    }
    return row as Row;
  }
}

/** The driver gives all of SQLite's faults one `code`. */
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
