import { splitOnce } from "../../base/target.ts";
import type { Location } from "../../s3/object.ts";
import { compareUtf8 } from "../key-order.ts";
import type { Listing, ListOptions } from "../store.ts";
import type { UpstreamClient } from "./client.ts";
import { checkLocation, isKeyBeginning, isKeyName, RESERVED_ROOT } from "./names.ts";
import { type Entry, scan } from "./scan.ts";

/** Sorts after every name that we make under the reserved prefix. */
const AFTER_RESERVED = `${RESERVED_ROOT}\u{10ffff}`;

export async function list(client: UpstreamClient, location: Location, options: ListOptions): Promise<Listing> {
  checkLocation(location);
  const { entries, isLast } = await collect(client, location, options);
  const page = entries
    .slice(0, options.limit)
    .map(({ name, object }) => ({ key: name.slice(location.prefix.length), object }));
  return {
    objects: page.flatMap(({ key, object }) => (object ? [{ key, ...object }] : [])),
    commonPrefixes: page.filter(({ object }) => !object).map(({ key }) => key),
    resumeAfter: isLast && entries.length <= options.limit ? undefined : page.at(-1)?.key,
  };
}

/** Checks each entry against the request itself, and leaves out those that no key leads to. */
async function collect(client: UpstreamClient, location: Location, options: ListOptions) {
  const { delimiter, limit } = options;
  const prefix = location.prefix + options.prefix;
  const entries: Entry[] = [];
  if (!isKeyBeginning(location, prefix)) return { entries, isLast: true };

  let after = options.startAfter ? location.prefix + options.startAfter : "";
  function add(entry: Entry): void {
    const isOurs = entry.object ? isKeyName(location, entry.name) : isKeyBeginning(location, entry.name);
    if (!isOurs || !entry.name.startsWith(prefix) || compareUtf8(entry.name, after) <= 0) return;
    entries.push(entry);
    after = entry.name;
  }

  // One to spare shows whether more follow, and another may be the common prefix that the page starts after.
  const request = { bucket: location.bucket, prefix, delimiter: delimiter.includes("\0") ? "" : delimiter };
  let batches = scan(client, { ...request, startAfter: splitOnce(after, "\0")[0], limit: limit + 2 });
  let mayMeetReserved = location.prefix === "";
  for (;;) {
    const batch = (await batches.next()).value ?? { entries: [], isLast: true };
    for (const entry of batch.entries) add(entry);
    if (batch.isLast || entries.length >= limit) return { entries, isLast: batch.isLast };

    // Other buckets' objects lie there, and may be millions.
    if (mayMeetReserved && batch.entries.at(-1)?.name.startsWith(RESERVED_ROOT)) {
      batches = scan(client, { ...request, startAfter: AFTER_RESERVED });
      mayMeetReserved = false;
    }
  }
}
