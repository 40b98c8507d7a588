import type { D1Database } from "@cloudflare/workers-types";
import { type SqlDatabase, type Statement, translateSqliteError } from "./sql.ts";

/**
 * The errors that https://developers.cloudflare.com/d1/best-practices/retry-queries/ says to retry, and any that D1
 * calls transient. An overloaded database is not retried, because that would add to its load.
 */
const TRANSIENT_ERROR =
  /Network connection lost|storage caused object to be reset|reset because its code was updated|transient issue/i;
/** The maximum delay before each retry, in milliseconds. */
const RETRY_PAUSES = [50, 200];

export function createD1Database(binding: D1Database): SqlDatabase {
  const prepare = ({ text, values }: Statement) => binding.prepare(text).bind(...values);
  return {
    query: <Row>(statement: Statement) => call(async () => (await prepare(statement).all<Row>()).results, RETRY_PAUSES),

    batch(statements) {
      // A write may have been applied even though its response was lost, so only read-only batches are retried.
      const pauses = statements.every(({ text }) => /^\s*SELECT\b/.test(text)) ? RETRY_PAUSES : [];
      return call(async () => (await binding.batch(statements.map(prepare))).map(({ results }) => results), pauses);
    },
  };
}

async function call<Result>(run: () => Promise<Result>, pauses: readonly number[]): Promise<Result> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await run();
    } catch (error) {
      const pause = pauses[attempt];
      if (pause === undefined || !TRANSIENT_ERROR.test(String(error))) throw translateSqliteError(error);
      await new Promise((resolve) => setTimeout(resolve, pause * Math.random()));
    }
  }
}
