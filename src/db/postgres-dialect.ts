import { TypeOverrides, types } from "pg";
import type { Statement } from "./database.ts";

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
