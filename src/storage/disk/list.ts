import type { Location, ObjectSummary } from "../../s3/object.ts";
import type { Listing, ListOptions } from "../store.ts";
import type { Disk } from "./disk.ts";
import { fromJsonColumn } from "./json-column.ts";
import { KEYS_IN_BOUNDS, takePage, walkKeys } from "./key-walk.ts";

const SUMMARIES = `SELECT key, size, etag, modified_at AS modifiedAt, checksum FROM objects ${KEYS_IN_BOUNDS}`;

type SummaryRow = Omit<ObjectSummary, "checksum"> & { readonly checksum: string | null };

export async function listObjects({ index }: Disk, location: Location, options: ListOptions): Promise<Listing> {
  const { items, commonPrefixes, cutAfter } = index.snapshot(() =>
    takePage(walkKeys<SummaryRow>(index, SUMMARIES, location, options), options.limit),
  );
  return {
    objects: items.map(toSummary),
    commonPrefixes,
    resumeAfter: typeof cutAfter === "object" ? cutAfter.key : cutAfter,
  };
}

function toSummary({ key, size, etag, modifiedAt, checksum }: SummaryRow): ObjectSummary {
  return { key, size, etag, modifiedAt, checksum: fromJsonColumn(checksum) };
}
