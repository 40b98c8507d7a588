import {
  CHANGE_LIFETIME,
  type Change,
  type FeedPage,
  type FeedPosition,
  type Subject,
  subjectsOf,
} from "../token/change.ts";
import type { Session } from "../token/session.ts";

/** What has happened, since a session was issued, to the things that it depends on. */
export type Verdict =
  { readonly effect: "none" | "cut-off" } | { readonly effect: "review"; readonly revision: number };

interface Latest {
  readonly revision: number;
  readonly cutOffRevision: number;
  readonly madeAt: number;
}

/** The change feed in memory. Checking a session costs a few map look-ups, however long the feed is. */
export class FeedCopy {
  /** Oldest first, since a subject is put in anew each time that it changes. */
  readonly #latest = new Map<Subject, Latest>();
  #readUpTo = 0;
  #newest: Change | undefined;
  /** The highest revision of any token that was checked since the last complete read. */
  #seen = 0;

  get position(): FeedPosition {
    return { after: this.#readUpTo, last: this.#newest, seen: this.#seen };
  }

  /** Whether the session was decided from a later state than any that this process has heard of. */
  isBehind({ revision }: Session): boolean {
    return revision > (this.#newest?.revision ?? 0);
  }

  /** The next read tells the database of this token, since one that is ahead of it shows that it has gone back. */
  noteToken({ revision }: Session): void {
    if (revision > this.#seen) this.#seen = revision;
  }

  verdictOn(session: Session): Verdict {
    let revision = session.revision;
    for (const subject of subjectsOf(session)) {
      const latest = this.#latest.get(subject);
      if (latest && latest.cutOffRevision > session.revision) return { effect: "cut-off" };
      revision = Math.max(revision, latest?.revision ?? 0);
    }
    return revision > session.revision ? { effect: "review", revision } : { effect: "none" };
  }

  /**
   * The revision of the last change to one subject, or 0 if it has had none for as long as the feed remembers. A database
   * that has gone back may have changed any subject.
   */
  revisionOf(subject: Subject): number {
    return Math.max(this.#latest.get(subject)?.revision ?? 0, this.#latest.get("all")?.revision ?? 0);
  }

  /** Takes in one change. Order does not matter, and neither do repeats. */
  apply(change: Change): void {
    const { subject, effect, revision, madeAt } = change;
    const known = this.#latest.get(subject) ?? { revision: 0, cutOffRevision: 0, madeAt: 0 };
    this.#latest.delete(subject);
    this.#latest.set(subject, {
      revision: Math.max(known.revision, revision),
      cutOffRevision: Math.max(known.cutOffRevision, effect === "cut-off" ? revision : 0),
      madeAt: Math.max(known.madeAt, madeAt),
    });
    if (revision > (this.#newest?.revision ?? 0)) this.#newest = change;
  }

  /** Takes in the answer to a read from this position. */
  applyPage(asked: FeedPosition, { changes, more }: FeedPage, now: number): void {
    for (const change of changes) this.apply(change);
    this.#readUpTo = Math.max(this.#readUpTo, changes.at(-1)?.revision ?? 0);
    if (more) return;
    if (this.#seen === asked.seen) this.#seen = 0;
    for (const [subject, { madeAt }] of this.#latest) {
      if (madeAt >= now - CHANGE_LIFETIME) break;
      this.#latest.delete(subject);
    }
  }
}
