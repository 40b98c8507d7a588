import { LRUCache } from "lru-cache";
import type { Authority } from "../auth/authorize.ts";
import type { ChangeFeed } from "../auth/feed.ts";
import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { Clock } from "../base/log.ts";
import { HOUR } from "../base/time.ts";
import type { CorsRule } from "../s3/cors.ts";
import { CHANGE_LIFETIME } from "../token/change.ts";
import type { BucketRef, Scope, Session } from "../token/session.ts";
import type { BucketFacts, IssuerClient } from "./issuer-client.ts";

const CACHED_BUCKETS = 10_000;
/** Bytes of names and CORS rules, which can take 64 KiB a bucket. */
const CACHED_SIZE = 8 * 1024 * 1024;
/** An entry ends before the feed forgets a change, so it cannot pass for current once that has happened. */
const CACHE_LIFETIME = CHANGE_LIFETIME - HOUR;

interface Known {
  readonly revision: number;
  readonly askedAt: number;
  readonly facts: BucketFacts | undefined;
}

/** A validator's authority: it asks the issuer, and remembers the answer until the feed says that it is out of date. */
export class IssuerAuthority implements Authority {
  readonly #issuer: IssuerClient;
  readonly #feed: ChangeFeed;
  readonly #now: Clock;
  readonly #buckets = new LRUCache<string, Known>({
    max: CACHED_BUCKETS,
    maxSize: CACHED_SIZE,
    sizeCalculation: (known) => JSON.stringify(known).length,
  });
  /** By id, a revision at which the bucket existed. With it, a session that was reviewed writes without the issuer. */
  readonly #existedAt = new LRUCache<string, number>({ max: CACHED_BUCKETS });

  constructor(issuer: IssuerClient, feed: ChangeFeed, now: Clock) {
    this.#issuer = issuer;
    this.#feed = feed;
    this.#now = now;
  }

  async review(session: Session): Promise<Scope> {
    const revision = this.#feed.knownRevisionOf(`bucket:${session.bucket.name}`);
    const access = await this.#issuer.review(session);
    this.#noteExistence(access.bucket.id, revision);
    return access;
  }

  /** Only a session's write asks, and its authorization has just brought the feed up to date. */
  async stillExists({ id, name }: BucketRef, revision: number): Promise<boolean> {
    const changedAt = this.#feed.knownRevisionOf(`bucket:${name}`);
    if (changedAt <= Math.max(revision, this.#existedAt.get(id) ?? 0)) return true;
    const exists = (await this.#issuer.bucket(name))?.id === id;
    if (exists) this.#noteExistence(id, changedAt);
    return exists;
  }

  async corsRules(name: string, defer: Defer): Promise<readonly CorsRule[] | undefined> {
    const revision = await this.#feed.revisionOf(`bucket:${name}`, defer);
    const askedAt = this.#now();
    const known = this.#buckets.get(name);
    if (known?.revision === revision && Math.abs(askedAt - known.askedAt) < CACHE_LIFETIME) return known.facts?.cors;

    const facts = await this.#issuer.bucket(name);
    this.#buckets.set(name, { revision, askedAt, facts });
    return facts?.cors;
  }

  keyScope(): Promise<never> {
    return sessionsOnly();
  }

  publicScope(): Promise<never> {
    return sessionsOnly();
  }

  async kmsKey(): Promise<never> {
    throw new ServiceError("NotImplemented", "Named keys never leave the issuer, so a validator cannot use aws:kms.");
  }

  #noteExistence(id: string, revision: number): void {
    this.#existedAt.set(id, Math.max(revision, this.#existedAt.get(id) ?? 0));
  }
}

async function sessionsOnly(): Promise<never> {
  throw new ServiceError("AccessDenied", "Only a session's requests are served here.");
}
