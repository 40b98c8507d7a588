import { LRUCache } from "lru-cache";
import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import { noSuchBucket } from "../directory/buckets.ts";
import type { Directory } from "../directory/directory.ts";
import { type Access, type Encryption, type Session, UNBORN_BUCKET_ID } from "../token/session.ts";
import type { ChangeFeed } from "./feed.ts";
import { BEST_MODE_FIRST, type Rights } from "./rights.ts";

const CACHED_REVIEWS = 10_000;

/** Works out what a live session may still do. */
export class Standing {
  readonly #feed: ChangeFeed;
  readonly #directory: Directory;
  readonly #rights: Rights;
  /** By session and revision. It holds settled results only: on Workers, requests cannot share a pending one. */
  readonly #reviews = new LRUCache<string, Access | ServiceError>({ max: CACHED_REVIEWS });

  constructor(feed: ChangeFeed, directory: Directory, rights: Rights) {
    this.#feed = feed;
    this.#directory = directory;
    this.#rights = rights;
  }

  async accessOf(session: Session, defer: Defer): Promise<Access> {
    const verdict = await this.#feed.judge(session, defer);
    if (verdict.effect === "cut-off") throw revoked();
    // The fast path: nothing that the session depends on has changed, so its token alone decides.
    if (verdict.effect === "none" && session.bucket.id !== UNBORN_BUCKET_ID) return session;

    const cacheKey = `${session.accessKeyId}@${verdict.effect === "review" ? verdict.revision : session.revision}`;
    const result = this.#reviews.get(cacheKey) ?? (await this.#review(session).catch(keepRefusal));
    this.#reviews.set(cacheKey, result);
    if (result instanceof ServiceError) throw result;
    return result;
  }

  /** The slow path: today's user, bucket and policies, on the facts of the day that the session was made. */
  async #review(session: Session): Promise<Access> {
    const [user] = await this.#directory.users.findByIds([session.user.id]);
    if (!user) throw revoked();

    const bucket = await this.#directory.buckets.find(session.bucket.name);
    if (!session.automatic && bucket?.id !== session.bucket.id) {
      throw new ServiceError("AccessDenied", "The session has ended, because its bucket was deleted.");
    }
    if (!bucket) throw noSuchBucket(session.bucket.name);

    const { mode, prefix, facts } = session.judged;
    const modes = session.automatic || mode === "ReadWrite" ? BEST_MODE_FIRST : [mode];
    const followsDefault = session.automatic && !session.choseEncryption;
    const algorithm = followsDefault ? undefined : session.encryption.algorithm;
    const granted = this.#rights.grant({ user, bucket, prefix, facts }, modes, algorithm);
    // A review can take from what the token says, and never add to it. Only the bucket's default can come anew.
    return {
      bucket,
      prefix: session.prefix,
      mode: granted.mode === "ReadOnly" ? "ReadOnly" : session.mode,
      encryption: followsDefault ? granted.encryption : withinSealed(granted.encryption, session.encryption),
    };
  }
}

function withinSealed(granted: Encryption, sealed: Encryption): Encryption {
  if (granted.kmsKeyId === sealed.kmsKeyId) return granted;
  if (sealed.algorithm === "AES256") return { algorithm: "AES256", kmsKeyId: undefined };
  throw new ServiceError("AccessDenied", "The session has ended, because the bucket no longer has its named key.");
}

/**
 * A denial holds until the next change. A fault must not be remembered, and neither must a missing bucket: a client
 * that has just made it through another process would not find it here until the feed has caught up.
 */
function keepRefusal(error: unknown): ServiceError {
  if (error instanceof ServiceError && error.code === "AccessDenied") return error;
  throw error;
}

export function revoked(): ServiceError {
  return new ServiceError("AccessDenied", "The session has been revoked.");
}
