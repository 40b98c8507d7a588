import type { Location } from "../../s3/object.ts";
import type { ListOptions } from "../store.ts";
import type { Connection } from "./connection.ts";
import { objectName } from "./objects.ts";

/** Something under one key, or a common prefix. */
export type Entry<Item> = Item | string;

interface Page<Item> {
  readonly items: Item[];
  readonly commonPrefixes: string[];
  /** The last entry of this page, if more follow. */
  readonly cutAfter: Entry<Item> | undefined;
}

/** Ends a query that is given to `walkKeys`. */
export const KEYS_IN_BOUNDS = "WHERE bucket = :bucket AND key >= :from AND key < :end ORDER BY key";

const MAX_ROWS_AT_ONCE = 128;

/**
 * Yields a row for each key, with that key made relative to the location, or the common prefix that stands for it.
 * A common prefix costs one seek, however many keys it stands for. Other keys come in batches that double, so that
 * few rows are fetched in vain. The query must give each key once.
 */
export function* walkKeys<Item extends { key: string }>(
  index: Connection,
  query: string,
  location: Location,
  options: Omit<ListOptions, "limit">,
): Generator<Entry<Omit<Item, "key"> & { key: string }>> {
  const { bucket, key: prefix } = objectName(location, options.prefix);
  const stored = (key = "") => objectName(location, key).key;
  const end = pastAllUnder(prefix);
  const startAfter = stored(options.startAfter);
  let from = greater(prefix, justAfter(startAfter));

  let count = 1;
  while (true) {
    const rows = index.upTo<Omit<Item, "key"> & { key: Buffer }>(count, query, { bucket, from, end });
    if (rows.length === 0) return;
    count = Math.min(count * 2, MAX_ROWS_AT_ONCE);
    for (const row of rows) {
      const key = row.key.toString().slice(location.prefix.length);
      const commonPrefix = commonPrefixOf(key, options);
      if (commonPrefix !== undefined) {
        const group = stored(commonPrefix);
        if (group.compare(startAfter) > 0) yield commonPrefix;
        from = pastAllUnder(group);
        count = 1;
        break;
      }
      yield { ...row, key };
      from = justAfter(row.key);
    }
  }
}

export function takePage<Item extends object>(entries: Iterable<Entry<Item>>, limit: number): Page<Item> {
  const items: Item[] = [];
  const commonPrefixes: string[] = [];
  let last: Entry<Item> | undefined;
  for (const entry of entries) {
    if (items.length + commonPrefixes.length === limit) return { items, commonPrefixes, cutAfter: last };
    if (typeof entry === "string") commonPrefixes.push(entry);
    else items.push(entry);
    last = entry;
  }
  return { items, commonPrefixes, cutAfter: undefined };
}

export function commonPrefixOf(
  key: string,
  { prefix, delimiter }: Pick<ListOptions, "prefix" | "delimiter">,
): string | undefined {
  const position = delimiter === "" ? -1 : key.indexOf(delimiter, prefix.length);
  return position === -1 ? undefined : key.slice(0, position + delimiter.length);
}

function justAfter(key: Buffer): Buffer {
  return Buffer.concat([key, Buffer.of(0x00)]);
}

/** UTF-8 never holds the byte 0xff. */
function pastAllUnder(prefix: Buffer): Buffer {
  return Buffer.concat([prefix, Buffer.of(0xff)]);
}

function greater(left: Buffer, right: Buffer): Buffer {
  return left.compare(right) > 0 ? left : right;
}
