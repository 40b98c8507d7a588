// What the CLI prints: escaped lines, tables, and the errors that decide its exit code.

/** Characters that a terminal acts on instead of displaying: control characters, line separators and bidi controls. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

type Cell = string | number | null | undefined | readonly string[];

/** Maps each column's heading to a function that returns an item's value for it. */
export type Columns<Item> = Record<string, (item: Item) => Cell>;

/** Escapes the characters that a terminal would act on. It uses JSON escapes, so JSON output keeps its value. */
export function printable(line: string): string {
  return line.replace(UNPRINTABLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Prints a command's result on standard output, with terminal control characters escaped. */
export function print(lines: readonly string[]): void {
  write(process.stdout, lines);
}

/** Prints warnings, hints and errors on standard error, with terminal control characters escaped. */
export function printToStderr(...lines: string[]): void {
  write(process.stderr, lines);
}

function write(stream: NodeJS.WriteStream, lines: readonly string[]): void {
  stream.write(lines.map((line) => `${printable(line)}\n`).join(""));
}

export function jsonLines(value: unknown): string[] {
  return JSON.stringify(value, null, 2).split("\n");
}

/** Formats a list as a table, with one row for each item. */
export function table<Item>(items: readonly Item[], columns: Columns<Item>): string[] {
  const headings = Object.keys(columns).map((heading) => heading.toUpperCase());
  const rows = items.map((item) => Object.values(columns).map((cellOf) => cellText(cellOf(item))));
  return align([headings, ...rows]);
}

/** Formats one item, with a "Heading: value" line for each column. */
export function details<Item>(item: Item, columns: Columns<Item>): string[] {
  return align(Object.entries(columns).map(([heading, cellOf]) => [`${heading}:`, cellText(cellOf(item))]));
}

function cellText(cell: Cell): string {
  return printable(String(cell ?? "")) || "-";
}

function align(rows: readonly string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, text] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, text.length);
  }
  const padded = rows.map((row) => row.map((text, column) => text.padEnd(widths[column] ?? 0)));
  return padded.map((row) => row.join("  ").trimEnd());
}

/** Quotes any text, where needed, so that a POSIX shell reads it as a single word. */
export function shellWord(text: string): string {
  return /^[\w+=,./:@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** The command line is invalid. This exits with code 2, and every other error with code 1. */
export class UsageError extends Error {
  override readonly name = "UsageError";
}

/** An error response from the bucketpass server. */
export class ServerError extends Error {
  override readonly name = "ServerError";
  readonly code: string;

  constructor(code: string, message: string, requestId: string | undefined) {
    super(`${message} (${requestId ? `${code}, request ${requestId}` : code})`);
    this.code = code;
  }
}
