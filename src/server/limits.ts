import { ServiceError } from "../base/errors.ts";
import type { Place } from "../base/http.ts";
import type { Clock } from "../base/log.ts";
import { SECOND } from "../base/time.ts";

/** Kinds of proven request that are counted apart, so that one cannot crowd out another. */
export type Lane = "data" | "session" | "admin" | "control" | "validator";

/** An `unproven` request may yet prove a credential. An `anonymous` one offers none. */
export type StrangerLane = "unproven" | "anonymous";

/** With fewer places, a small burst of honest requests would evict one another. */
const MIN_STRANGERS = 64;
const MIB = 1024 * 1024;
/** How much of their bodies the strangers of one lane may have in memory. An isolate has 128 MB in all. */
const STRANGERS_BYTES = { process: 256 * MIB, isolate: 16 * MIB };

/** The places of each lane, and how long a client may keep the server waiting for a body, in milliseconds. */
export interface Limits {
  readonly inFlight: Readonly<Record<Lane, InFlight> & Record<StrangerLane, Strangers>>;
  readonly stallTime: number;
}

export function createLimits(
  settings: { readonly MAX_REQUESTS: number; readonly STALL_SECONDS: number },
  runsIn: keyof typeof STRANGERS_BYTES,
  now: Clock,
): Limits {
  const { MAX_REQUESTS, STALL_SECONDS } = settings;
  const newLane = () => new InFlight(MAX_REQUESTS, now);
  const newStrangers = () => new Strangers(Math.max(MAX_REQUESTS, MIN_STRANGERS), STRANGERS_BYTES[runsIn], now);
  return {
    inFlight: {
      data: newLane(),
      session: newLane(),
      admin: newLane(),
      control: newLane(),
      validator: newLane(),
      unproven: newStrangers(),
      anonymous: newStrangers(),
    },
    stallTime: STALL_SECONDS * SECOND,
  };
}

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

/** A 56 kbit/s modem that carries ten uploads at once gives each more than twice this. */
const MIN_BYTES_PER_SECOND = 256;
/** The wait is sampled by a timer, and not read from a clock, so that a pause of this process counts only once. */
const TICKS = 10;

/** Is told when the server waits for the client. Either call may throw, which ends the body. */
export interface BodyWatcher {
  /** `fail` ends the wait with an error. */
  beginRead(fail: (error: ServiceError) => void): void;
  endRead(bytes: number): void;
}

/**
 * A client has `stallTime` in hand. Waiting for its bytes uses that up, and the bytes earn it back, so both silence and
 * a trickle end in `RequestTimeout`. No time is counted while the reader is not asking for more.
 */
export async function* paced(
  body: AsyncIterable<Uint8Array>,
  stallTime: number,
  watcher?: BodyWatcher,
): AsyncGenerator<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  const tick = stallTime / TICKS;
  let timeLeft = stallTime;
  let timer: ReturnType<typeof setTimeout> | undefined;
  /** Set for as long as the client is being waited for. */
  let giveUp: ((error: ServiceError) => void) | undefined;

  function onTick(): void {
    timer = undefined;
    if (!giveUp) return;
    timeLeft -= tick;
    if (timeLeft >= 0) timer = setTimeout(onTick, tick);
    else giveUp(tooSlow(stallTime));
  }

  try {
    for (;;) {
      timer ??= setTimeout(onTick, tick);
      const next = await new Promise<IteratorResult<Uint8Array>>((resolve, reject) => {
        giveUp = reject;
        watcher?.beginRead(reject);
        chunks.next().then(resolve, reject);
      });
      giveUp = undefined;
      watcher?.endRead(next.done ? 0 : next.value.length);
      if (next.done) return;
      timeLeft = Math.min(stallTime, timeLeft + (next.value.length / MIN_BYTES_PER_SECOND) * SECOND);
      yield next.value;
    }
  } finally {
    clearTimeout(timer);
    // After a time-out, this would wait behind the very read that has stalled.
    const closed = chunks.return?.().catch(() => undefined);
    if (!giveUp) await closed;
  }
}

function tooSlow(stallTime: number): ServiceError {
  const rule = `It may pause for ${stallTime / SECOND} s, and must average ${MIN_BYTES_PER_SECOND} bytes a second.`;
  return new ServiceError("RequestTimeout", `The request's body came too slowly. ${rule}`);
}
