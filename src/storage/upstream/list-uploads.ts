import type { Location } from "../../s3/object.ts";
import { compareUtf8 } from "../key-order.ts";
import type { ListUploadsOptions, UploadListing } from "../upload-store.ts";
import { type Records, STEM_BYTES, toUpload, type UploadRecord } from "./records.ts";

const READS_AT_ONCE = 20;

/** A common prefix has no `id`. */
interface Entry {
  readonly key: string;
  readonly id?: string;
}

/** Lists our own records and not the upstream's uploads, so that those of other tools stay out of reach. */
export async function listUploads(
  records: Records,
  location: Location,
  options: ListUploadsOptions,
): Promise<UploadListing> {
  const { prefix, delimiter, keyMarker = "", limit } = options;
  const entries: Entry[] = [];
  for await (const { key, id } of inOrder(records, location, prefix, keyMarker)) {
    const at = delimiter === "" ? -1 : key.indexOf(delimiter, prefix.length);
    const entry = at === -1 ? { key, id } : { key: key.slice(0, at + delimiter.length) };
    const isRepeat = at !== -1 && entries.at(-1)?.key === entry.key;
    if (key.startsWith(prefix) && !isRepeat && isAfterMarkers(entry, options)) entries.push(entry);
    if (entries.length > limit) break;
  }

  const page = entries.slice(0, limit);
  const last = entries.length > limit ? page.at(-1) : undefined;
  const ids = page.flatMap(({ id }) => id ?? []);
  return {
    uploads: (await readAll(records, ids)).map(toUpload),
    commonPrefixes: page.filter(({ id }) => id === undefined).map(({ key }) => key),
    next: last && { keyMarker: last.key, uploadIdMarker: last.id },
  };
}

function isAfterMarkers({ key, id }: Entry, { keyMarker = "", uploadIdMarker }: ListUploadsOptions): boolean {
  if (key !== keyMarker) return compareUtf8(key, keyMarker) > 0;
  return id !== undefined && uploadIdMarker !== undefined && id > uploadIdMarker;
}

/** A short key is its own stem. Long keys that share a stem are read from their records, and sorted here. */
async function* inOrder(records: Records, location: Location, prefix: string, from: string): AsyncGenerator<Entry> {
  let group: { readonly stem: Buffer; readonly ids: string[] } | undefined;

  async function endGroup(): Promise<UploadRecord[]> {
    const members = await readAll(records, group?.ids ?? []);
    group = undefined;
    // The sort is stable, so the uploads of one key stay oldest first.
    return members.sort((left, right) => compareUtf8(left.key, right.key));
  }

  for await (const { stem, id } of records.index(location, prefix, from)) {
    if (group && !group.stem.equals(stem)) yield* await endGroup();
    if (stem.length < STEM_BYTES) {
      yield { key: stem.toString(), id };
    } else {
      group ??= { stem, ids: [] };
      group.ids.push(id);
    }
  }
  yield* await endGroup();
}

/** Leaves out the uploads that have ended meanwhile. */
async function readAll(records: Records, ids: readonly string[]): Promise<UploadRecord[]> {
  const found: UploadRecord[] = [];
  for (let start = 0; start < ids.length; start += READS_AT_ONCE) {
    const batch = await Promise.all(ids.slice(start, start + READS_AT_ONCE).map((id) => records.read(id)));
    found.push(...batch.filter((record) => record !== undefined));
  }
  return found;
}
