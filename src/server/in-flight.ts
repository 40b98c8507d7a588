import type { Place } from "../base/http.ts";
import type { Clock } from "../base/log.ts";

/** Counts the requests in flight, up to a limit. */
export class InFlight {
  readonly limit: number;
  readonly #now: Clock;
  /** The places that lapse unless they are renewed, and when. */
  readonly #leases = new Map<Place, number>();
  #taken = 0;

  constructor(limit: number, now: Clock) {
    this.limit = limit;
    this.#now = now;
  }

  get count(): number {
    for (const [place, end] of this.#leases) {
      if (end < this.#now()) place.release();
    }
    return this.#taken;
  }

  /** Gives nothing if every place is taken. */
  take(): Place | undefined {
    if (this.#taken >= this.limit && this.count >= this.limit) return undefined;
    this.#taken++;
    let isHeld = true;
    const place: Place = {
      release: () => {
        if (isHeld) this.#taken--;
        isHeld = false;
        if (this.#leases.size > 0) this.#leases.delete(place);
      },
      holdFor: (time) => {
        if (isHeld) this.#leases.set(place, this.#now() + time);
      },
    };
    return place;
  }
}

/** A stranger's place. */
export interface Visit extends Place {
  /** Whether the server is waiting for the client, to send its body or to read its reply. */
  setWaiting(isWaiting: boolean): void;
  /** Counts bytes of the body, which stay in memory until the sender is known. */
  addBytes(count: number): void;
}

interface Visitor {
  readonly evict: () => void;
  isWaiting: boolean;
  bytes: number;
  lapsesAt: number;
}

/**
 * The requests of senders who have proven nothing. An honest sender is one of them for a moment, so slow clients never
 * keep a newcomer out: when too many keep the server waiting, the oldest of them is evicted.
 */
export class Strangers {
  /** How many may keep the server waiting. */
  readonly limit: number;
  readonly #byteLimit: number;
  readonly #now: Clock;
  /** Oldest first. */
  readonly #visitors = new Set<Visitor>();
  #waiting = 0;
  #bytes = 0;

  constructor(limit: number, byteLimit: number, now: Clock) {
    this.limit = limit;
    this.#byteLimit = byteLimit;
    this.#now = now;
  }

  get count(): number {
    this.#removeLapsed();
    return this.#visitors.size;
  }

  /** Whether too many wait for the database, the store or the issuer. To evict them would not end that work. */
  isOverworked(): boolean {
    const ceiling = 2 * this.limit;
    return this.#visitors.size - this.#waiting >= ceiling && this.count - this.#waiting >= ceiling;
  }

  /** `evict` is called if the place is taken away. */
  enter(evict: () => void): Visit {
    const visitor: Visitor = { evict, isWaiting: false, bytes: 0, lapsesAt: Number.POSITIVE_INFINITY };
    this.#visitors.add(visitor);
    return {
      release: () => this.#remove(visitor),
      holdFor: (time) => {
        visitor.lapsesAt = this.#now() + time;
      },
      setWaiting: (isWaiting) => {
        if (visitor.isWaiting === isWaiting || !this.#visitors.has(visitor)) return;
        visitor.isWaiting = isWaiting;
        this.#waiting += isWaiting ? 1 : -1;
        if (isWaiting) this.#evictExcess();
      },
      addBytes: (count) => {
        if (!this.#visitors.has(visitor)) return;
        visitor.bytes += count;
        this.#bytes += count;
      },
    };
  }

  #evictExcess(): void {
    if (this.#bytes > this.#byteLimit) this.#removeLapsed();
    for (const visitor of this.#visitors) {
      const areTooMany = this.#waiting > this.limit;
      if (!areTooMany && this.#bytes <= this.#byteLimit) return;
      if (!visitor.isWaiting || (!areTooMany && visitor.bytes === 0)) continue;
      this.#remove(visitor);
      visitor.evict();
    }
  }

  #removeLapsed(): void {
    const now = this.#now();
    for (const visitor of this.#visitors) {
      if (visitor.lapsesAt < now) this.#remove(visitor);
    }
  }

  #remove(visitor: Visitor): void {
    if (!this.#visitors.delete(visitor)) return;
    if (visitor.isWaiting) this.#waiting--;
    this.#bytes -= visitor.bytes;
  }
}
