import type { ObjectSummary } from "../../s3/object.ts";
import { compareUtf8 } from "../key-order.ts";
import type { Listing, ListOptions } from "../store.ts";

/** A common prefix has no `object`. */
interface Entry {
  readonly text: string;
  readonly object?: ObjectSummary;
}

export function later(left: string, right: string): string {
  return compareUtf8(left, right) < 0 ? right : left;
}

/**
 * Builds one page of a listing from keys that come in any order, and any number of times. It keeps only the first
 * entries and one more, which tells that more follow, so its memory is bounded however many keys it is shown.
 */
export class Page {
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

  /** The caller vouches that a key under this prefix belongs in the listing. */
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
