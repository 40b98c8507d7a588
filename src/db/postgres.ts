import { DatabaseError, Pool, type PoolClient, TypeOverrides, types } from "pg";
import { describeError, type Log } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import { SECOND } from "../base/time.ts";
import { ConstraintViolation, outOfReach, type SqlDatabase, type Statement } from "./sql.ts";

const POOL_SIZE = 10;
const ATTEMPTS = 3;

/**
 * Each time-out is longer than the one before, so a node that freezes in a batch loses its turn before those behind it
 * give up. Every transaction sets the server's two for itself: a pooler such as PgBouncer refuses them as parameters of
 * a connection, and may run each transaction on another one.
 */
const SET_TIMEOUTS = "SET LOCAL idle_in_transaction_session_timeout = '4s'; SET LOCAL statement_timeout = '5s'";
/** This one is kept by the client, for a server that says nothing at all. */
const QUERY_TIMEOUT = 6 * SECOND;
const CONNECT_TIMEOUT = 5 * SECOND;

/** Any number will do, if all nodes use the same. This is "bkps" in ASCII. */
const WRITER_LOCK = 0x626b7073;

/**
 * Writers take turns, as they do in SQLite and D1, and readers never wait. So batches cannot deadlock on the order of
 * their rows, what one has checked holds until it commits, and two nodes cannot migrate at once. The isolation level
 * is named because a stricter default would fix the snapshot before the wait, and hide what the last writer did.
 */
const BEGIN_WRITE = `BEGIN ISOLATION LEVEL READ COMMITTED; ${SET_TIMEOUTS}; SELECT pg_advisory_xact_lock(${WRITER_LOCK})`;
const BEGIN_READ = `BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY; ${SET_TIMEOUTS}`;

/** SQLSTATE codes, from appendix A of PostgreSQL's manual. */
const CONSTRAINT_CLASS = "23";
const PASSING_FAULTS = new Set([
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
    // An error event that nobody hears ends the process. The pool hears those of idle connections, and drops them.
    this.#pool.on("error", (error) => log("database.connection_lost", { cause: describeError(error) }));
    // A connection in use fails its statement as well, and that is where the fault is handled.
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
        // It may have taken effect all the same, so it must not look like a fault that can be tried again.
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
        throw outOfReach(firstOf(error));
      });
      try {
        const result = await work(client);
        client.release();
        return result;
      } catch (error) {
        await giveBack(client, error);
        if (isConflict(error)) throw new ConstraintViolation("A constraint failed.", { cause: error });
        if (attempt === ATTEMPTS || !mayPass(error)) throw outOfReach(error);
      }
    }
  }
}

async function run<Row>(client: PoolClient, statement: Statement): Promise<Row[]> {
  return (await client.query(inPostgresDialect(statement), [...statement.values])).rows;
}

/** Only a conflict leaves a connection in a known state. Any other is closed, which ends its transaction too. */
async function giveBack(client: PoolClient, fault: unknown): Promise<void> {
  const isClean = isConflict(fault) && (await client.query("ROLLBACK").catch(() => undefined)) !== undefined;
  client.release(!isClean);
}

function isConflict(error: unknown): boolean {
  return error instanceof DatabaseError && error.code?.startsWith(CONSTRAINT_CLASS) === true;
}

/** A pooled connection may have died unnoticed. A time-out is not tried again: the caller has waited long enough. */
function mayPass(error: unknown): boolean {
  if (error instanceof DatabaseError) return PASSING_FAULTS.has(error.code ?? "");
  // The driver gives no code to a connection that the other side has closed.
  return error instanceof Error && ("syscall" in error || error.message === "Connection terminated unexpectedly");
}

/** For a host with several addresses, Node gathers the failures in an error without a message. */
function firstOf(error: unknown): unknown {
  return error instanceof AggregateError ? error.errors[0] : error;
}

// What it takes for PostgreSQL to answer the directory's queries as SQLite does.

/** The driver gives BIGINT and COUNT as text. Ours are times, revisions and counts, all far below 2^53. */
export const NUMBERS_AS_NUMBERS = new TypeOverrides();
NUMBERS_AS_NUMBERS.setTypeParser(types.builtins.INT8, Number);

/** A statement's text is the program's own and never a user's, so each `?` in it stands for a value. */
export function inPostgresDialect({ text }: Statement): string {
  let position = 0;
  const numbered = text.replaceAll("?", () => `$${++position}`);
  // Listings are in byte order, whatever language the database sorts by. No name for that order is known to both.
  return /^(CREATE|ALTER) TABLE\b/.test(text) ? numbered.replace(/\bTEXT\b/g, 'TEXT COLLATE "C"') : numbered;
}

/**
 * PostgreSQL fails on a NUL in text, where a look-up should find nothing. No name or id holds a control character, so
 * the next one up finds as little, and sorts in the same place. A write with a NUL is refused before it gets here.
 */
export function forReading({ text, values }: Statement): Statement {
  return { text, values: values.map((value) => (typeof value === "string" ? value.replaceAll("\0", "\x01") : value)) };
}
