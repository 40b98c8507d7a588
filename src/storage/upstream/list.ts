import { splitOnce } from "../../base/target.ts";
import type { Location } from "../../s3/object.ts";
import { compareUtf8 } from "../key-order.ts";
import type { Listing, ListOptions } from "../store.ts";
import type { UpstreamClient } from "./client.ts";
import { checkLocation, isAboveReserved, isKeyBeginning, isKeyName, RESERVED_ROOT } from "./names.ts";
import { type Entry, scan } from "./scan.ts";

/** Sorts after every name that we make under the reserved prefix. */
const AFTER_RESERVED = `${RESERVED_ROOT}\u{10ffff}`;

/** In the upstream's own names. */
interface Walk {
  readonly prefix: string;
  readonly delimiter: string;
  readonly after: string;
  /** How many entries the caller expects to read. */
  readonly wanted: number;
}

/** The upstream's own IsTruncated counts hidden names, so only a visible entry beyond the page shows that more follow. */
export async function list(client: UpstreamClient, location: Location, options: ListOptions): Promise<Listing> {
  checkLocation(location);
  const { delimiter, limit, startAfter } = options;
  const prefix = location.prefix + options.prefix;
  const after = startAfter ? location.prefix + startAfter : "";
  const entries: Entry[] = [];
  for await (const entry of visibleEntries(client, location, { prefix, delimiter, after, wanted: limit + 1 })) {
    entries.push(entry);
    if (entries.length > limit) break;
  }

  const page = entries.slice(0, limit).map(({ name, object }) => ({ key: name.slice(location.prefix.length), object }));
  return {
    objects: page.flatMap(({ key, object }) => (object ? [{ key, ...object }] : [])),
    commonPrefixes: page.filter(({ object }) => !object).map(({ key }) => key),
    resumeAfter: entries.length > limit ? page.at(-1)?.key : undefined,
  };
}

/** Checks each entry against the request itself, and leaves out those that no key leads to. */
async function* visibleEntries(client: UpstreamClient, location: Location, walk: Walk): AsyncGenerator<Entry> {
  if (!isKeyBeginning(location, walk.prefix)) return;
  let { after } = walk;
  for await (const entries of batchesOf(client, location, walk)) {
    for (const entry of entries) {
      const { name, object } = entry;
      const isOurs = object ? isKeyName(location, name) : isKeyBeginning(location, name);
      if (!isOurs || !name.startsWith(walk.prefix) || compareUtf8(name, after) <= 0) continue;
      after = name;
      const mayBeEmpty = !object && isAboveReserved(location, name);
      if (!mayBeEmpty || (await hasKeyUnder(client, location, name))) yield entry;
    }
  }
}

async function hasKeyUnder(client: UpstreamClient, location: Location, prefix: string): Promise<boolean> {
  const first = await visibleEntries(client, location, { prefix, delimiter: "", after: "", wanted: 1 }).next();
  return !first.done;
}

/** Jumps over the reserved prefix: other buckets' objects lie there, and may be millions. */
async function* batchesOf(client: UpstreamClient, location: Location, walk: Walk): AsyncGenerator<readonly Entry[]> {
  const delimiter = walk.delimiter.includes("\0") ? "" : walk.delimiter;
  // The one to spare may be the common prefix that the page starts after.
  const request = { bucket: location.bucket, prefix: walk.prefix, delimiter, limit: walk.wanted + 1 };
  const isReserved = (name = "") => location.prefix === "" && name.startsWith(RESERVED_ROOT);

  if (!isReserved(walk.after)) {
    for await (const { entries, isLast } of scan(client, { ...request, startAfter: splitOnce(walk.after, "\0")[0] })) {
      yield entries;
      if (isLast) return;
      if (isReserved(entries.at(-1)?.name)) break;
    }
  }
  for await (const { entries } of scan(client, { ...request, startAfter: AFTER_RESERVED })) yield entries;
}
