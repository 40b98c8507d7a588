import type { Location, ObjectSummary } from "../../s3/object.ts";
import type { Listing, ListOptions } from "../store.ts";
import type { Connection } from "./connection.ts";
import { objectName } from "./piece.ts";

/** An object, or a common prefix. */
type Entry = ObjectSummary | string;
type Row = Omit<ObjectSummary, "key"> & { key: Buffer };

const FIRST_KEY_FROM = `
  SELECT key, size, etag, modified_at AS modifiedAt FROM objects
  WHERE bucket = :bucket AND key >= :from AND key < :end
  ORDER BY key LIMIT 1`;

export function listObjects(index: Connection, location: Location, options: ListOptions): Listing {
  return index.snapshot(() => {
    const objects: ObjectSummary[] = [];
    const commonPrefixes: string[] = [];
    let last: string | undefined;
    for (const entry of entries(index, location, options)) {
      if (objects.length + commonPrefixes.length === options.limit) {
        return { objects, commonPrefixes, resumeAfter: last };
      }
      if (typeof entry === "string") commonPrefixes.push(entry);
      else objects.push(entry);
      last = typeof entry === "string" ? entry : entry.key;
    }
    return { objects, commonPrefixes, resumeAfter: undefined };
  });
}

/** Each entry costs one seek, however many keys a common prefix stands for. */
function* entries(index: Connection, location: Location, options: ListOptions): Generator<Entry> {
  const { bucket, key: prefix } = objectName(location, options.prefix);
  const stored = (key = "") => objectName(location, key).key;
  const end = pastAllUnder(prefix);
  const resumeAfter = stored(options.resumeAfter);
  let from = [justAfter(stored(options.startAfter)), justAfter(resumeAfter)].reduce(greater, prefix);

  while (true) {
    const row = index.get<Row>(FIRST_KEY_FROM, { bucket, from, end });
    if (!row) return;
    const key = row.key.toString().slice(location.prefix.length);
    const commonPrefix = commonPrefixOf(key, options);
    if (commonPrefix === undefined) {
      yield { key, size: row.size, etag: row.etag, modifiedAt: row.modifiedAt };
      from = justAfter(row.key);
    } else {
      const group = stored(commonPrefix);
      if (group.compare(resumeAfter) > 0) yield commonPrefix;
      from = pastAllUnder(group);
    }
  }
}

function commonPrefixOf(key: string, { prefix, delimiter }: ListOptions): string | undefined {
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
