import { LRUCache } from "lru-cache";
import type { Clock } from "../base/log.ts";

interface Limits<Value> {
  readonly entries: number;
  readonly bytes: number;
  /** Shorter than the change feed's memory, or an entry could pass for current once the feed has forgotten a change. */
  readonly lifetime: number;
  sizeOf(value: Value): number;
}

/** Remembers what was read from the database or the issuer, for as long as its revision stays the same. */
export class RevisionCache<Value> {
  readonly #limits: Limits<Value>;
  readonly #now: Clock;
  readonly #entries: LRUCache<string, { readonly revision: number; readonly readAt: number; readonly value: Value }>;

  constructor(limits: Limits<Value>, now: Clock) {
    this.#limits = limits;
    this.#now = now;
    this.#entries = new LRUCache({ max: limits.entries, maxSize: limits.bytes });
  }

  /** The caller has seen `revision` before this call, so what `read` gives is at least as new as that. */
  async get(name: string, revision: number, read: () => Promise<Value>): Promise<Value> {
    const { lifetime, sizeOf } = this.#limits;
    const readAt = this.#now();
    const known = this.#entries.get(name);
    if (known?.revision === revision && Math.abs(readAt - known.readAt) < lifetime) return known.value;
    const value = await read();
    this.#entries.set(name, { revision, readAt, value }, { size: name.length + 1 + sizeOf(value) });
    return value;
  }
}
