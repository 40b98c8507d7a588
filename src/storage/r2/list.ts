import type { R2Bucket, R2Objects } from "@cloudflare/workers-types";
import type { ObjectSummary } from "../../s3/object.ts";
import { compareUtf8, type Listing, type ListOptions } from "../store.ts";
import { throwFault } from "./faults.ts";
import { readSummary, readTail } from "./metadata.ts";
import { type BatchRequest, FOLD_MARK, MAX_BATCH, type Names } from "./names.ts";

/** A range of names to list from R2, relative to the location. */
interface Scan {
  readonly prefix: string;
  readonly startAfter?: string | undefined;
  readonly delimiter?: string | undefined;
}

/**
 * R2 lists plain keys in the order that we need (names.ts explains plain and folded keys). Folded keys that share a
 * stem form a *group*. R2 lists a group early enough: before every plain key that should follow any of its members. But
 * the members come in the order of their hashes, so a group is always read whole, and `Page` sorts it.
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
  // Every key that begins with a prefix that is not plain is folded, and has the same stem as the prefix.
  if (!names.isPlain(prefix)) return [group];

  const main = {
    prefix,
    startAfter: names.plainPart(startAfter) || undefined,
    delimiter: canR2RollUp(names, options) ? options.delimiter : undefined,
  };
  // A scan that starts after a stem skips that stem's group. Its keys may still belong on the page, so it gets its own
  // scan.
  return names.plainPart(start) === stem ? [main] : [group, main];
}

/**
 * R2 applies a delimiter to names, not to keys. Where the results could differ, R2 gets no delimiter and `Page` rolls
 * up the keys.
 */
function canR2RollUp(names: Names, { prefix, delimiter }: ListOptions): boolean {
  const isPrintableAscii = /^[ -~]+$/.test(delimiter);
  const couldMatchHash = /^[0-9a-f]+$/.test(delimiter);
  return isPrintableAscii && !couldMatchHash && !(names.root + prefix).includes("\0");
}

async function runScan(bucket: R2Bucket, names: Names, scan: Scan, page: Page): Promise<void> {
  const request: BatchRequest = {
    // In local workerd, a prefix that contains NUL matches nothing. The prefix is cut there, and `Page` drops the extra
    // keys.
    prefix: (names.root + scan.prefix).split("\0", 1)[0],
    startAfter: scan.startAfter && names.root + scan.startAfter,
    delimiter: scan.delimiter,
  };

  for (let calls = 0; ; calls++) {
    // Two small batches are enough for an ordinary page. Ask for one extra entry: R2 may repeat the common prefix that
    // ended the last page.
    request.limit = calls < 2 ? Math.min(page.room + 1, MAX_BATCH) : MAX_BATCH;
    const batch = await bucket.list(request).catch(throwFault);

    // R2 returns shorter batches with metadata, so we ask for it only after seeing a folded name, whose tail is stored
    // there.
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

/**
 * Every key in later batches sorts after the returned text. If the batch ends inside a group, that text is only the
 * group's stem.
 */
function horizon(names: Names, { objects, delimitedPrefixes }: R2Objects): string {
  const lastName = later(objects.at(-1)?.key ?? "", delimitedPrefixes.at(-1) ?? "");
  return names.plainPart(lastName.slice(names.root.length));
}

/** A common prefix has no `object`. */
interface Entry {
  readonly text: string;
  readonly object?: ObjectSummary;
}

function later(left: string, right: string): string {
  return compareUtf8(left, right) < 0 ? right : left;
}

/**
 * Builds one page of a listing from keys that arrive in any order, possibly more than once. It keeps only the first
 * `limit` entries, and one more to show that the listing is truncated, so its memory is bounded however many keys it is
 * given.
 */
class Page {
  readonly #options: ListOptions;
  readonly #entries: Entry[] = [];

  constructor(options: ListOptions) {
    this.#options = options;
  }

  /** How many more entries the page has room for. */
  get room(): number {
    return this.#options.limit + 1 - this.#entries.length;
  }

  addObject(object: ObjectSummary): void {
    const { prefix, delimiter } = this.#options;
    const { key } = object;
    if (!key.startsWith(prefix)) return;

    const at = delimiter === "" ? -1 : key.indexOf(delimiter, prefix.length);
    this.#add(at === -1 ? { text: key, object } : { text: key.slice(0, at + delimiter.length) });
  }

  /** The caller must know that a key under this prefix belongs in the listing. */
  addCommonPrefix(text: string): void {
    this.#add({ text });
  }

  /** Whether no key after `horizon` could change the page. */
  isSettledAt(horizon: string): boolean {
    const extra = this.#entries[this.#options.limit];
    return extra !== undefined && compareUtf8(extra.text, horizon) <= 0;
  }

  toListing(): Listing {
    const entries = this.#entries.slice(0, this.#options.limit);
    return {
      objects: entries.flatMap(({ object }) => object ?? []),
      commonPrefixes: entries.filter(({ object }) => !object).map(({ text }) => text),
      resumeAfter: this.room === 0 ? entries.at(-1)?.text : undefined,
    };
  }

  #add(entry: Entry): void {
    if (compareUtf8(entry.text, this.#options.startAfter ?? "") <= 0) return;
    const index = this.#placeOf(entry.text);
    if (this.#entries[index]?.text === entry.text) return;
    this.#entries.splice(index, 0, entry);
    if (this.room < 0) this.#entries.pop();
  }

  /** The index of the first entry that does not sort before `text`. */
  #placeOf(text: string): number {
    let low = 0;
    let high = this.#entries.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (compareUtf8(this.#entries[middle]?.text ?? "", text) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
