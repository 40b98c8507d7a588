import type { D1Database } from "@cloudflare/workers-types";
import { type Database, type Statement, translateSqliteError } from "./database.ts";

export function createD1Database(binding: D1Database): Database {
  const prepare = ({ text, values }: Statement) => binding.prepare(text).bind(...values);
  return {
    async query<Row>(statement: Statement) {
      try {
        return (await prepare(statement).all<Row>()).results;
      } catch (error) {
        throw translateSqliteError(error);
      }
    },

    async batch(statements) {
      try {
        return (await binding.batch(statements.map(prepare))).map(({ results }) => results);
      } catch (error) {
        throw translateSqliteError(error);
      }
    },
  };
}
