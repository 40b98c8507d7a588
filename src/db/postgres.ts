import { DatabaseError, Pool, type PoolClient, TypeOverrides, types } from "pg";
import { describeError, type Log } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import { SECOND } from "../base/time.ts";
import { ConstraintViolation, databaseUnreachable, type SqlDatabase, type Statement } from "./sql.ts";

const POOL_SIZE = 10;
const ATTEMPTS = 3;

/**
 * The timeouts are 4 s (idle in a transaction), 5 s (statement) and 6 s (client), so a node that freezes during a batch
 * loses the writer lock before the nodes waiting for it give up. Each transaction sets the two server-side timeouts
 * itself: a pooler such as PgBouncer rejects them as connection parameters, and may run each transaction on a different
 * connection.
 */
const SET_TIMEOUTS = "SET LOCAL idle_in_transaction_session_timeout = '4s'; SET LOCAL statement_timeout = '5s'";
/** The client enforces this timeout, in case the server does not respond at all. */
const QUERY_TIMEOUT = 6 * SECOND;
const CONNECT_TIMEOUT = 5 * SECOND;

/** Any number will do, if all nodes use the same. This is "bkps" in ASCII. */
const WRITER_LOCK = 0x626b7073;

/**
 * An advisory lock makes writers run one at a time, as in SQLite and D1. Readers never wait. So batches cannot deadlock
 * on row order, a condition that a batch has checked stays true until it commits, and two nodes cannot migrate at once.
 * The isolation level is explicit because a stricter default would take the snapshot before waiting for the lock, and
 * so hide the previous writer's changes.
 */
const BEGIN_WRITE = `BEGIN ISOLATION LEVEL READ COMMITTED; ${SET_TIMEOUTS}; SELECT pg_advisory_xact_lock(${WRITER_LOCK})`;
const BEGIN_READ = `BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY; ${SET_TIMEOUTS}`;

/** SQLSTATE codes, from appendix A of PostgreSQL's manual. */
const CONSTRAINT_CLASS = "23";
const TRANSIENT_ERRORS = new Set([
  "40001", // serialization_failure
  "40P01", // deadlock_detected, with someone else's transaction
  "57P01", // admin_shutdown
]);

export class PostgresDatabase implements SqlDatabase {
  readonly #pool: Pool;

  constructor(url: Secret, log: Log) {
    this.#pool = new Pool({
      connectionString: url.reveal(),
      fallback_application_name: "bucketpass",
      max: POOL_SIZE,
      connectionTimeoutMillis: CONNECT_TIMEOUT,
      keepAlive: true,
      types: NUMBERS_AS_NUMBERS,
      query_timeout: QUERY_TIMEOUT,
      pipeline: true,
    });
    // An unhandled error event would end the process. The pool emits the errors of idle connections, and discards those
    // connections.
    this.#pool.on("error", (error) => log("database.connection_lost", { cause: describeError(error) }));
    // An error on a connection in use also fails its statement, and is handled there.
    this.#pool.on("connect", (client) => client.on("error", () => {}));
  }

  query<Row>(statement: Statement): Promise<Row[]> {
    return this.#withConnection(async (client) => {
      // All three are sent at once, so a read takes one round trip.
      const [, rows] = await Promise.all([
        client.query(BEGIN_READ),
        run<Row>(client, forReading(statement)),
        client.query("COMMIT"),
      ]);
      return rows;
    });
  }

  batch(statements: readonly Statement[]): Promise<unknown[][]> {
    return this.#withConnection(async (client) => {
      await client.query(BEGIN_WRITE);
      const results: unknown[][] = [];
      for (const statement of statements) results.push(await run(client, statement));
      await client.query("COMMIT").catch((cause) => {
        // The commit may still have been applied, so this error must not look retryable.
        throw new Error("the commit was not confirmed", { cause });
      });
      return results;
    });
  }

  async close(): Promise<void> {
    if (!this.#pool.ending) await this.#pool.end();
  }

  async #withConnection<Result>(work: (client: PoolClient) => Promise<Result>): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      const client = await this.#pool.connect().catch((error) => {
        throw databaseUnreachable(firstOf(error));
      });
      try {
        const result = await work(client);
        client.release();
        return result;
      } catch (error) {
        await releaseAfterError(client, error);
        if (isConflict(error)) throw new ConstraintViolation("A constraint failed.", { cause: error });
        if (attempt === ATTEMPTS || !isRetryable(error)) throw databaseUnreachable(error);
      }
    }
  }
}

async function run<Row>(client: PoolClient, statement: Statement): Promise<Row[]> {
  return (await client.query(inPostgresDialect(statement), [...statement.values])).rows;
}

/**
 * After a constraint violation the connection is rolled back and reused. After any other error its state is unknown, so
 * it is closed, which also ends its transaction.
 */
async function releaseAfterError(client: PoolClient, fault: unknown): Promise<void> {
  const isClean = isConflict(fault) && (await client.query("ROLLBACK").catch(() => undefined)) !== undefined;
  client.release(!isClean);
}

function isConflict(error: unknown): boolean {
  return error instanceof DatabaseError && error.code?.startsWith(CONSTRAINT_CLASS) === true;
}

/**
 * A pooled connection may have died unnoticed, so connection errors are retried. Timeouts are not: the caller has
 * waited long enough.
 */
function isRetryable(error: unknown): boolean {
  if (error instanceof DatabaseError) return TRANSIENT_ERRORS.has(error.code ?? "");
  // The driver gives no code to a connection that the other side has closed.
  return error instanceof Error && ("syscall" in error || error.message === "Connection terminated unexpectedly");
}

/** For a host with several addresses, Node reports the failures as an AggregateError without a message. */
function firstOf(error: unknown): unknown {
  return error instanceof AggregateError ? error.errors[0] : error;
}

/** The driver returns BIGINT and COUNT as strings. Ours are times, revisions and counts, all far below 2^53. */
const NUMBERS_AS_NUMBERS = new TypeOverrides();
NUMBERS_AS_NUMBERS.setTypeParser(types.builtins.INT8, Number);

/** Translates a statement from SQLite's dialect. Its text never contains user input, so every `?` is a placeholder. */
function inPostgresDialect({ text }: Statement): string {
  let position = 0;
  const numbered = text.replaceAll("?", () => `$${++position}`);
  // Listings must be in byte order, whatever the database's locale. SQLite and PostgreSQL have no common name for that
  // collation, so it is added here.
  return /^(CREATE|ALTER) TABLE\b/.test(text) ? numbered.replace(/\bTEXT\b/g, 'TEXT COLLATE "C"') : numbered;
}

/**
 * PostgreSQL rejects text with a NUL, but a lookup of such text should just find nothing. No name or id contains a
 * control character, so replacing NUL with U+0001 also finds nothing, and keeps the sort order. A write with a NUL is
 * rejected before it gets here.
 */
function forReading({ text, values }: Statement): Statement {
  return { text, values: values.map((value) => (typeof value === "string" ? value.replaceAll("\0", "\x01") : value)) };
}
