import type { Location, Upload } from "../../s3/object.ts";
import type { ListUploadsOptions, UploadListing } from "../upload-store.ts";
import type { Connection } from "./connection.ts";
import type { Disk } from "./disk.ts";
import { commonPrefixOf, type Entry, KEYS_IN_BOUNDS, takePage, walkKeys } from "./key-walk.ts";
import { objectName } from "./objects.ts";
import { toUpload, UPLOADS_OF_KEY, type UploadRow } from "./uploads.ts";

const KEYS = `SELECT DISTINCT key FROM uploads ${KEYS_IN_BOUNDS}`;
/** The marker is bound as bytes, because it is any text that a client sent. */
const UPLOADS_AFTER = `${UPLOADS_OF_KEY} AND id > CAST(:after AS TEXT) ORDER BY id LIMIT :limit`;

export async function listUploads(
  { index }: Disk,
  location: Location,
  options: ListUploadsOptions,
): Promise<UploadListing> {
  const page = index.snapshot(() => takePage(entries(index, location, options), options.limit));
  return { uploads: page.items, commonPrefixes: page.commonPrefixes, next: markersOf(page.cutAfter) };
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
