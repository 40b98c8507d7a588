import type { Location, ObjectSummary } from "../../s3/object.ts";
import type { Listing, ListOptions } from "../store.ts";
import type { Disk } from "./disk.ts";
import { FIRST_KEY_IN_BOUNDS, takePage, walkKeys } from "./key-walk.ts";

const FIRST_OBJECT = `SELECT key, size, etag, modified_at AS modifiedAt FROM objects ${FIRST_KEY_IN_BOUNDS}`;

export async function listObjects({ index }: Disk, location: Location, options: ListOptions): Promise<Listing> {
  const { items, commonPrefixes, cutAfter } = index.snapshot(() =>
    takePage(walkKeys<ObjectSummary>(index, FIRST_OBJECT, location, options), options.limit),
  );
  return {
    // libsql adds a field of its own to each row.
    objects: items.map(({ key, size, etag, modifiedAt }) => ({ key, size, etag, modifiedAt })),
    commonPrefixes,
    resumeAfter: typeof cutAfter === "object" ? cutAfter.key : cutAfter,
  };
}
