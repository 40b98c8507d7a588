import type { R2Bucket, R2Objects } from "@cloudflare/workers-types";
import type { Listing, ListOptions } from "../store.ts";
import { throwFault } from "./faults.ts";
import { readSummary, readTail } from "./metadata.ts";
import { FOLD_MARK, type Names } from "./names.ts";
import { later, Page } from "./page.ts";
import { type BatchRequest, MAX_BATCH } from "./records.ts";

/** A run of names to read from R2, relative to the location. */
interface Scan {
  readonly prefix: string;
  readonly startAfter?: string | undefined;
  readonly delimiter?: string | undefined;
}

/**
 * R2 lists plain keys in our order. Folded keys with one stem form a *group*, which lies before every plain key that
 * any of them precedes, but is in the order of its hashes. So a group is always read whole, and the page sorts it.
 */
export async function list(bucket: R2Bucket, names: Names, options: ListOptions): Promise<Listing> {
  const page = new Page(options);
  for (const scan of planScans(names, options)) await runScan(bucket, names, scan, page);
  return page.toListing();
}

function planScans(names: Names, options: ListOptions): Scan[] {
  const { prefix, startAfter = "" } = options;
  const start = later(prefix, startAfter);
  if (!start.startsWith(prefix)) return [];

  const stem = names.stem(start);
  const group = { prefix: stem + FOLD_MARK };
  // A key that begins with such a prefix is not plain either, and has the same stem.
  if (!names.isPlain(prefix)) return [group];

  const main = {
    prefix,
    startAfter: names.plainPart(startAfter) || undefined,
    delimiter: canR2RollUp(names, options) ? options.delimiter : undefined,
  };
  // A scan that starts beyond a stem has passed that stem's group, whose keys may still lie ahead.
  return names.plainPart(start) === stem ? [main] : [group, main];
}

/** R2 rolls up names and not keys. Where the two could differ, it gets no delimiter and the page rolls up alone. */
function canR2RollUp(names: Names, { prefix, delimiter }: ListOptions): boolean {
  const isPrintableAscii = /^[ -~]+$/.test(delimiter);
  const couldMatchHash = /^[0-9a-f]+$/.test(delimiter);
  return isPrintableAscii && !couldMatchHash && !(names.root + prefix).includes("\0");
}

async function runScan(bucket: R2Bucket, names: Names, scan: Scan, page: Page): Promise<void> {
  const request: BatchRequest = {
    // Local workerd matches nothing against a prefix that holds NUL. The page drops what a shorter prefix lets in.
    prefix: (names.root + scan.prefix).split("\0", 1)[0],
    startAfter: scan.startAfter && names.root + scan.startAfter,
    delimiter: scan.delimiter,
  };

  for (let calls = 0; ; calls++) {
    // Two small batches settle an ordinary page. The one entry to spare is the common prefix that it resumes after.
    request.limit = calls < 2 ? Math.min(page.room + 1, MAX_BATCH) : MAX_BATCH;
    const batch = await bucket.list(request).catch(throwFault);

    // Metadata makes R2's batches shorter, so we ask for it only once a folded name shows that we need its tail.
    if (!request.include && batch.objects.some(({ key }) => key.includes(FOLD_MARK, names.root.length))) {
      request.include = ["customMetadata"];
      continue;
    }

    addBatch(page, names, batch);
    if (!batch.truncated || page.isSettledAt(horizon(names, batch))) return;
    request.cursor = batch.cursor;
  }
}

function addBatch(page: Page, names: Names, { objects, delimitedPrefixes }: R2Objects): void {
  for (const object of objects) {
    const key = names.keyOf(object.key, readTail(object));
    if (key !== undefined) page.addObject(readSummary(key, object));
  }
  for (const name of delimitedPrefixes) {
    const commonPrefix = names.keyOf(name, undefined);
    if (commonPrefix !== undefined) page.addCommonPrefix(commonPrefix);
  }
}

/** Every key that later batches bring sorts after this. If the batch ends inside a group, that is only its stem. */
function horizon(names: Names, { objects, delimitedPrefixes }: R2Objects): string {
  const lastName = later(objects.at(-1)?.key ?? "", delimitedPrefixes.at(-1) ?? "");
  return names.plainPart(lastName.slice(names.root.length));
}
