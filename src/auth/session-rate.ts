import { LRUCache } from "lru-cache";
import { slowDown } from "../base/errors.ts";
import type { Clock } from "../base/log.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { Caller } from "./authenticate.ts";

const REMEMBERED_KEYS = 50_000;

/**
 * Bounds how many sessions one key opens, as a token bucket. The JavaScript SDK keeps a failed CreateSession for the
 * life of its client, so a whole minute's share may come at once, as when a fleet starts.
 */
export class SessionRate {
  readonly #perMinute: number | undefined;
  readonly #now: Clock;
  // By size, since `max` would set aside room for all entries even while there is no limit.
  readonly #shares = new LRUCache<string, { left: number; at: number }>({
    maxSize: REMEMBERED_KEYS,
    sizeCalculation: () => 1,
  });

  constructor(perMinute: number | undefined, now: Clock) {
    this.#perMinute = perMinute;
    this.#now = now;
  }

  /** Counts one session, or throws `SlowDown`. It takes a verified caller, so no one can use up another's share. */
  count(caller: Caller): void {
    const perMinute = this.#perMinute;
    if (perMinute === undefined || caller.kind === "anonymous") return;
    // Whoever was handed a session must not be able to lock out the key that it came from.
    const id = caller.kind === "key" ? caller.key.id : (caller.session.ancestors[0] ?? caller.session.accessKeyId);
    const at = this.#now();
    const before = this.#shares.get(id) ?? { left: perMinute, at };
    const left = Math.min(perMinute, before.left + (Math.max(at - before.at, 0) * perMinute) / MINUTE);
    this.#shares.set(id, { left: left < 1 ? left : left - 1, at });
    if (left >= 1) return;
    const seconds = Math.ceil(((1 - left) * MINUTE) / perMinute / SECOND);
    throw slowDown(`One key may open ${perMinute} sessions a minute. Try again in ${seconds} s.`, seconds);
  }
}
