import { LRUCache } from "lru-cache";
import type { Clock } from "../base/log.ts";

interface Limits<Value> {
  readonly entries: number;
  readonly bytes: number;
  /**
   * Must be shorter than the change feed's retention, or a stale entry would look current once its change has expired.
   */
  readonly lifetime: number;
  sizeOf(value: Value): number;
  /** Which values are worth an entry. By default, all are. */
  keeps?(value: Value): boolean;
}

/** Caches values from the database or the issuer. An entry is valid for as long as its revision stays the same. */
export class RevisionCache<Value> {
  readonly #limits: Limits<Value>;
  readonly #now: Clock;
  readonly #entries: LRUCache<string, { readonly revision: number; readonly readAt: number; readonly value: Value }>;

  constructor(limits: Limits<Value>, now: Clock) {
    this.#limits = limits;
    this.#now = now;
    this.#entries = new LRUCache({ max: limits.entries, maxSize: limits.bytes });
  }

  /**
   * The caller must read `revision` before this call, so that the result of `read` is at least as new as that revision.
   */
  async get(name: string, revision: number, read: () => Promise<Value>): Promise<Value> {
    const { lifetime, sizeOf, keeps } = this.#limits;
    const readAt = this.#now();
    const known = this.#entries.get(name);
    if (known?.revision === revision && Math.abs(readAt - known.readAt) < lifetime) return known.value;
    const value = await read();
    if (keeps?.(value) === false) return value;
    this.#entries.set(name, { revision, readAt, value }, { size: name.length + 1 + sizeOf(value) });
    return value;
  }
}
