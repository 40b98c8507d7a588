/** What a terminal obeys instead of showing: controls, line separators, and marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

type Cell = string | number | null | undefined | readonly string[];

/** How to show an item: a heading, and the way to its value, for each column. */
export type Columns<Item> = Record<string, (item: Item) => Cell>;

/** One line that a terminal can only show. The escapes are JSON's, so JSON keeps its value. */
export function printable(line: string): string {
  return line.replace(UNPRINTABLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** The result, on standard output. Neither this nor `tell` lets a terminal escape through. */
export function print(lines: readonly string[]): void {
  write(process.stdout, lines);
}

/** What is meant for the person and not for a pipe, on standard error. */
export function tell(...lines: string[]): void {
  write(process.stderr, lines);
}

function write(stream: NodeJS.WriteStream, lines: readonly string[]): void {
  stream.write(lines.map((line) => `${printable(line)}\n`).join(""));
}

export function jsonLines(value: unknown): string[] {
  return JSON.stringify(value, null, 2).split("\n");
}

/** A row for each item. */
export function table<Item>(items: readonly Item[], columns: Columns<Item>): string[] {
  const headings = Object.keys(columns).map((heading) => heading.toUpperCase());
  const rows = items.map((item) => Object.values(columns).map((cellOf) => cellText(cellOf(item))));
  return align([headings, ...rows]);
}

/** A row for each column of one item. */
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

/** One word for a POSIX shell, whatever the text holds. */
export function shellWord(text: string): string {
  return /^[\w+=,./:@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** The command cannot be run as it was typed. Exit code 2; every other error gives 1. */
export class UsageError extends Error {
  override readonly name = "UsageError";
}

/** The server answered with one of its own errors. */
export class Refusal extends Error {
  override readonly name = "Refusal";
  readonly code: string;

  constructor(code: string, message: string, requestId: string | undefined) {
    super(`${message} (${requestId ? `${code}, request ${requestId}` : code})`);
    this.code = code;
  }
}
