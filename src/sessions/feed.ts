import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import { type Clock, describeError, type Log } from "../base/log.ts";
import { SECOND } from "../base/time.ts";
import { CHANGE_LIFETIME, type Change, type Subject, subjectsOf } from "../token/change.ts";
import type { Session } from "../token/session.ts";

export const REFRESH_INTERVAL = SECOND;
const MAX_AGE = 5 * SECOND;
const REFRESH_TIMEOUT = 2 * SECOND;

/** What has happened, since a session was issued, to the things that it depends on. */
export type Verdict =
  { readonly effect: "none" | "cut-off" } | { readonly effect: "review"; readonly revision: number };

interface Latest {
  readonly revision: number;
  readonly cutOffRevision: number;
  readonly madeAt: number;
}

interface Dependencies {
  readonly changesSince: (revision: number) => Promise<readonly Change[]>;
  /** Refuse sessions while the copy is out of date, instead of letting them hold until they expire. */
  readonly failClosed: boolean;
  readonly now: Clock;
  readonly log: Log;
}

/** This process's copy of the change feed. Judging a session costs a few map look-ups, however long the feed is. */
export class ChangeFeed {
  readonly #use: Dependencies;
  /** Oldest first, since a subject is put in anew each time that it changes. */
  readonly #latest = new Map<Subject, Latest>();
  #readUpTo = 0;
  /** When the last refresh that succeeded began: the copy holds every change from before then. */
  #completeAt = Number.NEGATIVE_INFINITY;
  #attemptedAt = Number.NEGATIVE_INFINITY;
  #failedAt = Number.NEGATIVE_INFINITY;

  constructor(dependencies: Dependencies) {
    this.#use = dependencies;
  }

  async judge(session: Session, defer: Defer): Promise<Verdict> {
    await this.#keepCurrent(defer);
    let revision = session.revision;
    for (const subject of subjectsOf(session)) {
      const latest = this.#latest.get(subject);
      if (latest && latest.cutOffRevision > session.revision) return { effect: "cut-off" };
      revision = Math.max(revision, latest?.revision ?? 0);
    }
    return revision > session.revision ? { effect: "review", revision } : { effect: "none" };
  }

  /** Takes in one change. Order does not matter, and neither do repeats. */
  apply({ subject, effect, revision, madeAt }: Change): void {
    const known = this.#latest.get(subject) ?? { revision: 0, cutOffRevision: 0, madeAt: 0 };
    this.#latest.delete(subject);
    this.#latest.set(subject, {
      revision: Math.max(known.revision, revision),
      cutOffRevision: Math.max(known.cutOffRevision, effect === "cut-off" ? revision : 0),
      madeAt: Math.max(known.madeAt, madeAt),
    });
  }

  /** Never throws. An outage is logged when it begins and when it ends. */
  async refresh(): Promise<void> {
    const { changesSince, now, log } = this.#use;
    const startedAt = now();
    this.#attemptedAt = startedAt;
    try {
      for (const change of await withinTimeout(changesSince(this.#readUpTo))) {
        this.apply(change);
        this.#readUpTo = Math.max(this.#readUpTo, change.revision);
      }
      if (this.#failedAt > Number.NEGATIVE_INFINITY) log("feed.recovered", {});
      this.#failedAt = Number.NEGATIVE_INFINITY;
      this.#completeAt = Math.max(this.#completeAt, startedAt);
      this.#forgetBefore(startedAt - CHANGE_LIFETIME);
    } catch (error) {
      if (this.#failedAt === Number.NEGATIVE_INFINITY) log("feed.unreachable", { cause: describeError(error) });
      this.#failedAt = now();
    }
  }

  async #keepCurrent(defer: Defer): Promise<void> {
    const { failClosed, now } = this.#use;
    // A clock that was set back must not make an old copy look new.
    const ageOf = (time: number) => Math.abs(now() - time);

    // During an outage a request does not wait for an attempt that has just failed.
    if (ageOf(this.#completeAt) > MAX_AGE && ageOf(this.#failedAt) > MAX_AGE) await this.refresh();
    else if (ageOf(this.#attemptedAt) > 2 * REFRESH_INTERVAL) {
      this.#attemptedAt = now();
      defer(() => this.refresh());
    }

    if (failClosed && ageOf(this.#completeAt) > MAX_AGE) {
      throw new ServiceError(
        "ServiceUnavailable",
        "The server cannot tell whether the session was revoked. Try again.",
      );
    }
  }

  #forgetBefore(time: number): void {
    for (const [subject, { madeAt }] of this.#latest) {
      if (madeAt >= time) return;
      this.#latest.delete(subject);
    }
  }
}

async function withinTimeout<Result>(work: Promise<Result>): Promise<Result> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const timeout = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error("the change feed did not answer in time")), REFRESH_TIMEOUT);
  });
  try {
    return await Promise.race([work, timeout]);
  } finally {
    clearTimeout(timer);
  }
}
