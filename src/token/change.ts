import { HOUR } from "../base/time.ts";
import type { Session } from "./session.ts";

/** Longer than any session, so that a change is remembered for as long as a token from before it can be shown. */
export const CHANGE_LIFETIME = 13 * HOUR;

/**
 * Something that sessions depend on. A bucket goes by its name, because an automatic session follows the name. "all" is
 * the database itself, which changes when it is restored from a backup or is found to have gone back.
 */
export type Subject =
  | "all"
  | `session:${string}`
  | `key:${string}`
  | `user:${string}`
  | `role:${string}`
  | `bucket:${string}`
  | `kms-key:${string}`;

export interface ChangeNotice {
  readonly subject: Subject;
  /** What becomes of older sessions: "review" has them authorized again, and "cut-off" ends them for good. */
  readonly effect: "review" | "cut-off";
}

export interface Change extends ChangeNotice {
  readonly revision: number;
  readonly madeAt: number;
}

/** What a reader knows of the feed. From this the database gives the next page, and can tell that it has gone back. */
export interface FeedPosition {
  /** The reader has every change up to this revision. */
  readonly after: number;
  /** The newest change that it knows of. */
  readonly last?: Change | undefined;
  /** The highest revision that it has met anywhere, such as in a token. */
  readonly seen?: number | undefined;
}

export interface FeedPage {
  /** Oldest first. Of each subject, only the latest cut-off and the latest review are kept. */
  readonly changes: readonly Change[];
  readonly more: boolean;
}

/** Everything whose change can end or narrow this session. */
export function subjectsOf(session: Session): readonly Subject[] {
  return [
    "all",
    ...[...session.ancestors, session.accessKeyId].map((id): Subject => `session:${id}`),
    `key:${session.parentKeyId}`,
    `user:${session.user.id}`,
    `bucket:${session.bucket.name}`,
    ...(session.role ? [`role:${session.role.id}` as const] : []),
  ];
}
