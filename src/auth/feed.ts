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
/** Where no timer does that, as on Workers, a request that finds the copy this old has it read in the background. */
const REFRESH_AGE = 2 * SECOND;
/** A request that finds the copy older than this waits for a read. This is the bound on a revocation's delay. */
const MAX_AGE = 5 * SECOND;

/** The pauses between reads that fail. If the one after the last pause fails too, that is an outage. */
const RETRY_PAUSES = [100, 300, 600, 1000];
/** A read that has brought no byte for this long is made again. If that has none either, it is an outage. */
const READ_TIMEOUT = 4 * SECOND;
/** For this long after it was last seen, one more failure confirms an outage. */
const OUTAGE_MEMORY = MINUTE;
/** Longer than it takes to call an outage, so a request gives up only on a long feed that is still arriving. */
const REQUEST_PATIENCE = 10 * SECOND;
/** For those who can go on without a newer copy, such as a readiness probe. */
const SHORT_PATIENCE = 3 * SECOND;

/** A refresh renews its lease by a timer. The timer stops if a Worker drops its request, and another then takes over. */
const LEASE = 2 * SECOND;

interface Dependencies {
  /** `onProgress` is called while a page is arriving piece by piece. */
  readonly readPage: (position: FeedPosition, onProgress: () => void) => Promise<FeedPage>;
  /** Refuse sessions while the copy is out of date, instead of letting them hold until they expire. */
  readonly failClosed: boolean;
  /** In an outage, a session holds for this long after the later of its issue and the last good read. */
  readonly outageSeconds: number | undefined;
  readonly now: Clock;
  readonly log: Log;
}

/** The one refresh that is under way. On Workers no other request may await its promise, so they poll its effects. */
interface Refresh {
  renewedAt: number;
  /** The last refresh gave up so lately that requests do not wait for this one. */
  readonly beganInOutage: boolean;
  /** How many pieces of the page that it is reading have arrived. */
  pieces: number;
}

/**
 * Keeps this process's copy of the change feed current, and decides whether it is good enough to serve from. A copy
 * that is too old is never used just because the database is slow or has failed once: only in an outage, and then only
 * as far as the settings allow.
 */
export class ChangeFeed {
  readonly #use: Dependencies;
  readonly #copy = new FeedCopy();
  readonly #maxAge: number;
  #refresh: Refresh | undefined;
  #attemptedAt = Number.NEGATIVE_INFINITY;
  /** Answers can come late, and the clock can be set back, so only their numbers tell which read is the later one. */
  #reads = 0;
  #answers = 0;
  /** The latest read that reached the end of the feed. The copy holds every change from before it began. */
  #complete = { read: 0, startedAt: Number.NEGATIVE_INFINITY };
  /** When a refresh last gave up, unless there has been an answer since. */
  #gaveUpAt: number | undefined;
  #polling: "off" | "on" | "stopped" = "off";

  constructor(dependencies: Dependencies) {
    this.#use = dependencies;
    const outageTime = (dependencies.outageSeconds ?? Number.POSITIVE_INFINITY) * SECOND;
    this.#maxAge = Math.max(REFRESH_AGE, Math.min(MAX_AGE, outageTime));
  }

  /** Whether `judge` would say "none" without waiting for anything. */
  isKnownUnchanged(session: Session): boolean {
    this.#copy.noteToken(session);
    return this.#isFresh() && !this.#wantsReadFor(session) && this.#copy.verdictOn(session).effect === "none";
  }

  /** Throws `ServiceUnavailable` if the copy is too old to tell. */
  async verdictFor(session: Session, defer: Defer): Promise<Verdict> {
    this.#copy.noteToken(session);
    // A cut-off is final, so one that is known needs no newer copy.
    const isFinal = () => !this.#use.failClosed && this.#copy.verdictOn(session).effect === "cut-off";
    const isCurrent = await this.#keepCurrent(defer, isFinal() ? 0 : REQUEST_PATIENCE);
    if (this.#wantsReadFor(session)) await this.refresh(defer);

    // A derived session has the time of the first in its chain, as it has that one's revision.
    if (!isCurrent && !isFinal()) this.#checkOutageAllows(session.judged.facts.time);
    return this.#copy.verdictOn(session);
  }

  /** The revision of the last change to one subject, or 0. Throws `ServiceUnavailable` if the copy is too old to tell. */
  async revisionOf(subject: Subject, defer: Defer): Promise<number> {
    if (!(await this.#keepCurrent(defer, REQUEST_PATIENCE))) this.#checkOutageAllows();
    return this.knownRevisionOf(subject);
  }

  /** The same from the copy as it is, however old. */
  knownRevisionOf(subject: Subject): number {
    return this.#copy.revisionOf(subject);
  }

  /** Has a copy that is out of date read again, but neither waits long for that nor refuses anything. */
  async refreshIfStale(defer: Defer): Promise<void> {
    await this.#keepCurrent(defer, SHORT_PATIENCE);
  }

  /** Whether the feed has ever been read to its end. Throws if the settings have older sessions refused for its age. */
  async hasBeenRead(defer: Defer): Promise<boolean> {
    if (!(await this.#keepCurrent(defer, SHORT_PATIENCE)) && this.#isPastOutageLimit()) throw cannotTell();
    return this.#complete.read > 0;
  }

  /** The age is in milliseconds, and infinite until the feed has been read. */
  status(): { age: number; isUnreachable: boolean } {
    return { age: this.#ageOf(this.#complete.startedAt), isUnreachable: this.#gaveUpAt !== undefined };
  }

  /** Takes in a change that this process has made itself. */
  apply(change: Change): void {
    this.#copy.apply(change);
  }

  /** Waits a short while for a read that begins after this call. It never throws. */
  async refresh(defer?: Defer): Promise<void> {
    const before = this.#reads;
    const gaveUpAt = this.#gaveUpAt;
    let hasTried = false;
    const isDone = () => this.#complete.read > before || this.#gaveUpAt !== gaveUpAt || (hasTried && !this.#refresh);
    await this.#waitForRead(isDone, SHORT_PATIENCE, (work) => {
      hasTried = true;
      defer?.(work);
    });
  }

  /** Reads the feed every second, until the function that this gives is called. */
  poll(): () => void {
    this.#polling = "on";
    const timer = setInterval(() => this.#begin(), POLL_INTERVAL);
    return () => {
      this.#polling = "stopped";
      clearInterval(timer);
    };
  }

  /**
   * A token that is ahead of the copy nearly always means that another process has just made a change. If it is still
   * ahead after a fresh read, the database has gone back. A Worker pays for each read, and waits for its next regular one.
   */
  #wantsReadFor(session: Session): boolean {
    return this.#polling === "on" && this.#copy.isBehind(session) && !this.#isInOutage();
  }

  /** Gives whether the copy now holds every change that was made up to `maxAge` before this call. */
  async #keepCurrent(defer: Defer, patience: number): Promise<boolean> {
    const arrivedAt = this.#use.now();
    const before = this.#reads;
    // A slow read can be too old by the time that it ends, and is still good for the requests that waited for it.
    const isCurrent = () =>
      this.#complete.read > before || Math.abs(arrivedAt - this.#complete.startedAt) <= this.#maxAge;

    if (!isCurrent() && !this.#isInOutage() && patience > 0) {
      await this.#waitForRead(() => isCurrent() || this.#isInOutage(), patience, defer);
    } else if (this.#ageOf(this.#attemptedAt) > REFRESH_AGE && !this.#isRefreshing()) {
      this.#attemptedAt = arrivedAt;
      defer(async () => this.#begin());
    }
    return isCurrent();
  }

  /** Begins a refresh whenever none is under way. `defer` keeps that alive on Workers, should this request end first. */
  async #waitForRead(isDone: () => boolean, patience: number, defer: Defer): Promise<void> {
    await pollUntil(isDone, patience, () => {
      const running = this.#begin();
      if (running) defer(() => running);
      return running;
    });
  }

  /** Gives nothing if a refresh is under way already. What it gives never rejects. */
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

  /** Reads page after page. Failures count only since the last answer, so a feed that makes progress is no outage. */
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
        if (error instanceof NoAnswer) streak.timeouts++;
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
        if (refresh.pieces === pieces) throw new NoAnswer("the change feed did not answer in time");
      }
    } finally {
      isAwaited = false;
      refresh.pieces = 0;
    }
  }

  /** An answer counts even if it comes after the wait for it has ended, so a slow database still revokes. */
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

  /** In an outage, requests do not wait. That finding lapses, so a process that has been idle looks for itself again. */
  #isInOutage(): boolean {
    const refresh = this.#isRefreshing() ? this.#refresh : undefined;
    if (this.#gaveUpAt === undefined || refresh?.pieces) return false;
    return this.#ageOf(this.#gaveUpAt) <= MAX_AGE || refresh?.beganInOutage === true;
  }

  #checkOutageAllows(issuedAt?: number): void {
    if (!this.#isInOutage() || this.#isPastOutageLimit(issuedAt)) throw cannotTell();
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

  /** So new that there is nothing to refresh, now or in the background. */
  #isFresh(): boolean {
    return this.#ageOf(this.#complete.startedAt) <= REFRESH_AGE;
  }

  /** A clock that was set back must not make an old copy look new. */
  #ageOf(time: number): number {
    return Math.abs(this.#use.now() - time);
  }
}

class NoAnswer extends Error {}

function cannotTell(): ServiceError {
  return new ServiceError("ServiceUnavailable", "The server cannot tell whether the session was revoked. Try again.");
}
