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
  /** The latest change to each subject, oldest first: `apply` moves a subject to the end each time it changes. */
  readonly #latest = new Map<Subject, Latest>();
  #readUpTo = 0;
  #newest: Change | undefined;
  /** The highest revision of any token that was checked since the last complete read. */
  #seen = 0;

  get position(): FeedPosition {
    return { after: this.#readUpTo, last: this.#newest, seen: this.#seen };
  }

  /** Whether the session was issued at a later revision than any that this process has seen. */
  isBehind({ revision }: Session): boolean {
    return revision > (this.#newest?.revision ?? 0);
  }

  /**
   * Records a token's revision, which the next read sends to the database. A token that is ahead of the database shows
   * that the database was rolled back.
   */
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
   * The revision of the last change to one subject, or 0 if the feed retains none. A database rollback counts as a
   * change to every subject.
   */
  revisionOf(subject: Subject): number {
    return Math.max(this.#latest.get(subject)?.revision ?? 0, this.#latest.get("all")?.revision ?? 0);
  }

  /** Applies one change. Changes may arrive in any order, and more than once. */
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

  /**
   * Applies the page that a read from `asked` returned. After the last page, it drops the changes that have expired.
   */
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
