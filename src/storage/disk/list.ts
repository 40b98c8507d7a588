import type { Location, ObjectSummary, Upload } from "../../s3/object.ts";
import type { Listing, ListOptions, ListUploadsOptions, UploadListing } from "../store.ts";
import type { Connection } from "./connection.ts";
import type { Disk } from "./disk.ts";
import { fromJsonColumn, objectName } from "./objects.ts";
import { toUpload, UPLOADS_OF_KEY, type UploadRow } from "./uploads.ts";

/** An entry of a listing: an object or an upload, or a common prefix as a string. */
type Entry<Item> = Item | string;

interface Page<Item> {
  readonly items: Item[];
  readonly commonPrefixes: string[];
  /** The last entry of this page, if more follow. */
  readonly truncatedAfter: Entry<Item> | undefined;
}

/** Every query that is passed to `walkKeys` must end with this. */
const KEYS_IN_BOUNDS = "WHERE bucket = :bucket AND key >= :from AND key < :end ORDER BY key";

const MAX_ROWS_AT_ONCE = 128;

const SUMMARIES = `SELECT key, size, etag, modified_at AS modifiedAt, checksum FROM objects ${KEYS_IN_BOUNDS}`;

type SummaryRow = Omit<ObjectSummary, "checksum"> & { readonly checksum: string | null };

export async function listObjects({ index }: Disk, location: Location, options: ListOptions): Promise<Listing> {
  const { items, commonPrefixes, truncatedAfter } = index.snapshot(() =>
    takePage(walkKeys<SummaryRow>(index, SUMMARIES, location, options), options.limit),
  );
  return {
    objects: items.map(toSummary),
    commonPrefixes,
    resumeAfter: typeof truncatedAfter === "object" ? truncatedAfter.key : truncatedAfter,
  };
}

function toSummary({ key, size, etag, modifiedAt, checksum }: SummaryRow): ObjectSummary {
  return { key, size, etag, modifiedAt, checksum: fromJsonColumn(checksum) };
}

const KEYS = `SELECT DISTINCT key FROM uploads ${KEYS_IN_BOUNDS}`;
/** The marker is bound as bytes, because it is any text that a client sent. */
const UPLOADS_AFTER = `${UPLOADS_OF_KEY} AND id > CAST(:after AS TEXT) ORDER BY id LIMIT :limit`;

export async function listUploads(
  { index }: Disk,
  location: Location,
  options: ListUploadsOptions,
): Promise<UploadListing> {
  const page = index.snapshot(() => takePage(entries(index, location, options), options.limit));
  return { uploads: page.items, commonPrefixes: page.commonPrefixes, next: markersOf(page.truncatedAfter) };
}

function* entries(index: Connection, location: Location, options: ListUploadsOptions): Generator<Entry<Upload>> {
  const { prefix, delimiter, keyMarker, uploadIdMarker, limit } = options;
  function uploadsOf(key: string, after = ""): Upload[] {
    const bindings = { ...objectName(location, key), after: Buffer.from(after), limit: limit + 1 };
    return index.all<UploadRow>(UPLOADS_AFTER, bindings).map((row) => toUpload(key, row));
  }

  if (keyMarker !== undefined && uploadIdMarker !== undefined) {
    const isListedByItself = keyMarker.startsWith(prefix) && commonPrefixOf(keyMarker, options) === undefined;
    if (isListedByItself) yield* uploadsOf(keyMarker, uploadIdMarker);
  }
  for (const entry of walkKeys(index, KEYS, location, { prefix, delimiter, startAfter: keyMarker })) {
    if (typeof entry === "string") yield entry;
    else yield* uploadsOf(entry.key);
  }
}

function markersOf(entry: Entry<Upload> | undefined): UploadListing["next"] {
  if (typeof entry === "string") return { keyMarker: entry, uploadIdMarker: undefined };
  return entry && { keyMarker: entry.key, uploadIdMarker: entry.id };
}

/**
 * Yields the row of each key, with the key made relative to the location, or the common prefix that the key is rolled
 * up into. A common prefix costs one seek, however many keys it covers. Other keys are fetched in batches that double
 * in size, so that few fetched rows go unused. The query must return each key once.
 */
function* walkKeys<Item extends { key: string }>(
  index: Connection,
  query: string,
  location: Location,
  options: Omit<ListOptions, "limit">,
): Generator<Entry<Omit<Item, "key"> & { key: string }>> {
  const { bucket, key: prefix } = objectName(location, options.prefix);
  const stored = (key = "") => objectName(location, key).key;
  const end = endOfPrefix(prefix);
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
        from = endOfPrefix(group);
        count = 1;
        break;
      }
      yield { ...row, key };
      from = justAfter(row.key);
    }
  }
}

function takePage<Item extends object>(entries: Iterable<Entry<Item>>, limit: number): Page<Item> {
  const items: Item[] = [];
  const commonPrefixes: string[] = [];
  let last: Entry<Item> | undefined;
  for (const entry of entries) {
    if (items.length + commonPrefixes.length === limit) return { items, commonPrefixes, truncatedAfter: last };
    if (typeof entry === "string") commonPrefixes.push(entry);
    else items.push(entry);
    last = entry;
  }
  return { items, commonPrefixes, truncatedAfter: undefined };
}

function commonPrefixOf(
  key: string,
  { prefix, delimiter }: Pick<ListOptions, "prefix" | "delimiter">,
): string | undefined {
  const position = delimiter === "" ? -1 : key.indexOf(delimiter, prefix.length);
  return position === -1 ? undefined : key.slice(0, position + delimiter.length);
}

function justAfter(key: Buffer): Buffer {
  return Buffer.concat([key, Buffer.of(0x00)]);
}

/** Sorts after every key that has this prefix, because UTF-8 never contains the byte 0xff. */
function endOfPrefix(prefix: Buffer): Buffer {
  return Buffer.concat([prefix, Buffer.of(0xff)]);
}

function greater(left: Buffer, right: Buffer): Buffer {
  return left.compare(right) > 0 ? left : right;
}
