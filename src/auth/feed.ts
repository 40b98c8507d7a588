import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import { type Clock, describeError, type Log } from "../base/log.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { Change, FeedPage, FeedPosition, Subject } from "../token/change.ts";
import type { Session } from "../token/session.ts";
import { FeedCopy, type Verdict } from "./feed-copy.ts";
import { endsWithin, pause, pollUntil } from "./waiting.ts";

/** A server on Node reads the feed this often. */
const POLL_INTERVAL = SECOND;
/** Without that timer, as on Workers, a request starts a background read if the copy is this old. */
const REFRESH_AGE = 2 * SECOND;
/** A request that finds the copy older than this waits for a read. This is the bound on a revocation's delay. */
const MAX_AGE = 5 * SECOND;

/** The delays between retries of a failed read. If the last retry fails too, the feed is in an outage. */
const RETRY_PAUSES = [100, 300, 600, 1000];
/** A read that receives no bytes for this long is retried. A second such time-out is an outage. */
const READ_TIMEOUT = 4 * SECOND;
/** For this long after an outage was last observed, a single failed read is enough to declare it again. */
const OUTAGE_MEMORY = MINUTE;
/**
 * How long a request waits for a read. Detecting an outage takes less, so this only ends the wait for a long feed that
 * is still arriving.
 */
const REQUEST_WAIT = 10 * SECOND;
/** The wait for callers that can continue without a newer copy, such as a readiness probe. */
const SHORT_WAIT = 3 * SECOND;

/**
 * A timer renews the lease of a running refresh. If Workers cancels the request that owns the refresh, the timer stops,
 * the lease expires, and another request takes over.
 */
const LEASE = 2 * SECOND;

interface Dependencies {
  /** `onProgress` is called while a page is arriving piece by piece. */
  readonly readPage: (position: FeedPosition, onProgress: () => void) => Promise<FeedPage>;
  /** Refuse sessions while the copy is out of date, instead of accepting them until they expire. */
  readonly failClosed: boolean;
  /**
   * In an outage, a session is accepted for this long after it was issued or the feed was last read, whichever is
   * later.
   */
  readonly outageSeconds: number | undefined;
  readonly now: Clock;
  readonly log: Log;
}

/** The refresh in progress. On Workers other requests may not await its promise, so they poll for its results. */
interface Refresh {
  renewedAt: number;
  /** The previous refresh failed so recently that requests do not wait for this one. */
  readonly beganInOutage: boolean;
  /** How many pieces of the page that it is reading have arrived. */
  pieces: number;
}

/**
 * Keeps this process's copy of the change feed current, and decides whether it is recent enough to authorize requests.
 * A slow database or a single failed read never causes a stale copy to be used. That happens only in an outage, and
 * then only as far as the settings allow.
 */
export class ChangeFeed {
  readonly #use: Dependencies;
  readonly #copy = new FeedCopy();
  readonly #maxAge: number;
  #refresh: Refresh | undefined;
  #attemptedAt = Number.NEGATIVE_INFINITY;
  /**
   * Reads are numbered to tell which is the later one, because responses can be delayed and the clock can be set back.
   */
  #reads = 0;
  #answers = 0;
  /** The latest read that reached the end of the feed. The copy holds every change from before it began. */
  #complete = { read: 0, startedAt: Number.NEGATIVE_INFINITY };
  /** When a refresh last gave up. Any successful read clears it. */
  #gaveUpAt: number | undefined;
  #polling: "off" | "on" | "stopped" = "off";

  constructor(dependencies: Dependencies) {
    this.#use = dependencies;
    const outageTime = (dependencies.outageSeconds ?? Number.POSITIVE_INFINITY) * SECOND;
    this.#maxAge = Math.max(REFRESH_AGE, Math.min(MAX_AGE, outageTime));
  }

  /** Whether `verdictFor` would report no change to the session, without having to wait for a read. */
  isKnownUnchanged(session: Session): boolean {
    this.#copy.noteToken(session);
    return this.#isFresh() && !this.#wantsReadFor(session) && this.#copy.verdictOn(session).effect === "none";
  }

  /** Throws `ServiceUnavailable` if the copy is too old to tell. */
  async verdictFor(session: Session, defer: Defer): Promise<Verdict> {
    this.#copy.noteToken(session);
    // A revocation cannot be undone, so there is no need to wait for a newer copy once one is known.
    const isFinal = () => !this.#use.failClosed && this.#copy.verdictOn(session).effect === "cut-off";
    const isCurrent = await this.#keepCurrent(defer, isFinal() ? 0 : REQUEST_WAIT);
    if (this.#wantsReadFor(session)) await this.refresh(defer);

    // A derived session has both the issue time and the revision of the first session in its chain.
    if (!isCurrent && !isFinal()) this.#checkOutageAllows(session.judged.facts.time);
    return this.#copy.verdictOn(session);
  }

  /** The revision of the last change to one subject, or 0. Throws `ServiceUnavailable` if the copy is too stale. */
  async revisionOf(subject: Subject, defer: Defer): Promise<number> {
    if (!(await this.#keepCurrent(defer, REQUEST_WAIT))) this.#checkOutageAllows();
    return this.knownRevisionOf(subject);
  }

  /** Like `revisionOf`, but uses the current copy however old it is. */
  knownRevisionOf(subject: Subject): number {
    return this.#copy.revisionOf(subject);
  }

  /** Refreshes a stale copy. It waits only briefly for the read, and does not throw if that fails. */
  async refreshIfStale(defer: Defer): Promise<void> {
    await this.#keepCurrent(defer, SHORT_WAIT);
  }

  /**
   * Whether the feed has ever been read to its end. Throws if the copy is so stale that the outage settings refuse the
   * sessions issued before that read.
   */
  async hasBeenRead(defer: Defer): Promise<boolean> {
    if (!(await this.#keepCurrent(defer, SHORT_WAIT)) && this.#isPastOutageLimit()) throw revocationUnknown();
    return this.#complete.read > 0;
  }

  /** The age is in milliseconds, and infinite until the feed has been read. */
  status(): { age: number; isUnreachable: boolean } {
    return { age: this.#ageOf(this.#complete.startedAt), isUnreachable: this.#gaveUpAt !== undefined };
  }

  /** Applies a change that this process has made itself. */
  apply(change: Change): void {
    this.#copy.apply(change);
  }

  /** Waits a short while for a read that begins after this call. It never throws. */
  async refresh(defer?: Defer): Promise<void> {
    const before = this.#reads;
    const gaveUpAt = this.#gaveUpAt;
    let hasTried = false;
    const isDone = () => this.#complete.read > before || this.#gaveUpAt !== gaveUpAt || (hasTried && !this.#refresh);
    await this.#waitForRead(isDone, SHORT_WAIT, (work) => {
      hasTried = true;
      defer?.(work);
    });
  }

  /** Reads the feed every second, until the returned function is called. */
  poll(): () => void {
    this.#polling = "on";
    const timer = setInterval(() => this.#begin(), POLL_INTERVAL);
    return () => {
      this.#polling = "stopped";
      clearInterval(timer);
    };
  }

  /**
   * Whether to read the feed now because a token is ahead of the copy. That nearly always means that another process
   * has just made a change. If the token is still ahead after the read, the database was rolled back. Workers are
   * billed for each read, so they wait for the next regular one.
   */
  #wantsReadFor(session: Session): boolean {
    return this.#polling === "on" && this.#copy.isBehind(session) && !this.#isInOutage();
  }

  /** Refreshes the copy if needed. Returns whether it holds every change made more than `maxAge` before this call. */
  async #keepCurrent(defer: Defer, maxWait: number): Promise<boolean> {
    const arrivedAt = this.#use.now();
    const before = this.#reads;
    // A read that began after this request arrived is recent enough for it, even if it took longer than `maxAge`.
    const isCurrent = () =>
      this.#complete.read > before || Math.abs(arrivedAt - this.#complete.startedAt) <= this.#maxAge;

    if (!isCurrent() && !this.#isInOutage() && maxWait > 0) {
      await this.#waitForRead(() => isCurrent() || this.#isInOutage(), maxWait, defer);
    } else if (this.#ageOf(this.#attemptedAt) > REFRESH_AGE && !this.#isRefreshing()) {
      this.#attemptedAt = arrivedAt;
      defer(async () => this.#begin());
    }
    return isCurrent();
  }

  /**
   * Waits for `isDone`, starting a refresh whenever none is running. On Workers, `defer` keeps the refresh alive if
   * this request ends first.
   */
  async #waitForRead(isDone: () => boolean, maxWait: number, defer: Defer): Promise<void> {
    await pollUntil(isDone, maxWait, () => {
      const running = this.#begin();
      if (running) defer(() => running);
      return running;
    });
  }

  /** Starts a refresh, or returns `undefined` if one is already running. The promise never rejects. */
  #begin(): Promise<void> | undefined {
    if (this.#isRefreshing() || this.#polling === "stopped") return undefined;
    const { now } = this.#use;
    const refresh = { renewedAt: now(), beganInOutage: this.#isInOutage(), pieces: 0 };
    this.#refresh = refresh;
    this.#attemptedAt = refresh.renewedAt;
    const renewing = setInterval(() => {
      refresh.renewedAt = now();
    }, LEASE / 4);
    return this.#readToEnd(refresh).finally(() => {
      clearInterval(renewing);
      if (this.#refresh === refresh) this.#refresh = undefined;
    });
  }

  /**
   * Reads every page. Each response resets the count of failures, so a feed that makes progress is not in an outage.
   */
  async #readToEnd(refresh: Refresh): Promise<void> {
    const before = this.#reads;
    const isWanted = () => this.#complete.read <= before && this.#refresh === refresh && this.#polling !== "stopped";
    let streak = { answers: this.#answers, failures: 0, timeouts: 0 };
    while (isWanted()) {
      try {
        await this.#readUnlessStalled(refresh);
      } catch (error) {
        if (streak.answers !== this.#answers) streak = { answers: this.#answers, failures: 0, timeouts: 0 };
        const delay = RETRY_PAUSES[streak.failures++];
        if (error instanceof ReadTimeout) streak.timeouts++;
        if (!isWanted()) return;
        // In an outage each refresh tries once, so that a database which is coming back is not flooded.
        const wasInOutage = this.#gaveUpAt !== undefined && this.#ageOf(this.#gaveUpAt) <= OUTAGE_MEMORY;
        if (delay === undefined || streak.timeouts > 1 || wasInOutage) return this.#giveUp(error);
        await pause(delay);
      }
    }
  }

  async #readUnlessStalled(refresh: Refresh): Promise<void> {
    let isAwaited = true;
    const reading = this.#read(() => {
      if (isAwaited) refresh.pieces++;
    });
    try {
      for (;;) {
        const { pieces } = refresh;
        if (await endsWithin(reading, READ_TIMEOUT)) return;
        if (refresh.pieces === pieces) throw new ReadTimeout("the change feed did not answer in time");
      }
    } finally {
      isAwaited = false;
      refresh.pieces = 0;
    }
  }

  /**
   * Reads one page. A response is applied even after its time-out, so revocations still arrive from a slow database.
   */
  async #read(onProgress: () => void): Promise<void> {
    const { readPage, now, log } = this.#use;
    const read = ++this.#reads;
    const startedAt = now();
    const { position } = this.#copy;
    const page = await readPage(position, onProgress);

    this.#answers++;
    this.#copy.applyPage(position, page, startedAt);
    if (!page.more && read > this.#complete.read) this.#complete = { read, startedAt };
    if (position.after > 0 && page.changes.some(({ subject }) => subject === "all")) log("feed.all_sessions_ended", {});
    if (this.#gaveUpAt !== undefined) log("feed.recovered", {});
    this.#gaveUpAt = undefined;
  }

  #giveUp(error: unknown): void {
    const { now, log } = this.#use;
    if (this.#gaveUpAt === undefined) log("feed.unreachable", { cause: describeError(error) });
    this.#gaveUpAt = now();
  }

  /**
   * During an outage, requests do not wait for a read. The state expires, so a process that has been idle checks again.
   */
  #isInOutage(): boolean {
    const refresh = this.#isRefreshing() ? this.#refresh : undefined;
    if (this.#gaveUpAt === undefined || refresh?.pieces) return false;
    return this.#ageOf(this.#gaveUpAt) <= MAX_AGE || refresh?.beganInOutage === true;
  }

  #checkOutageAllows(issuedAt?: number): void {
    if (!this.#isInOutage() || this.#isPastOutageLimit(issuedAt)) throw revocationUnknown();
  }

  #isPastOutageLimit(issuedAt = Number.NEGATIVE_INFINITY): boolean {
    const { failClosed, outageSeconds = Number.POSITIVE_INFINITY } = this.#use;
    return (
      failClosed || Math.min(this.#ageOf(issuedAt), this.#ageOf(this.#complete.startedAt)) > outageSeconds * SECOND
    );
  }

  #isRefreshing(): boolean {
    return this.#refresh !== undefined && this.#ageOf(this.#refresh.renewedAt) <= LEASE;
  }

  /** Whether the copy is so recent that it needs no refresh, not even in the background. */
  #isFresh(): boolean {
    return this.#ageOf(this.#complete.startedAt) <= REFRESH_AGE;
  }

  /** A clock that was set back must not make an old copy look new. */
  #ageOf(time: number): number {
    return Math.abs(this.#use.now() - time);
  }
}

class ReadTimeout extends Error {}

function revocationUnknown(): ServiceError {
  return new ServiceError("ServiceUnavailable", "The server cannot tell whether the session was revoked. Try again.");
}
