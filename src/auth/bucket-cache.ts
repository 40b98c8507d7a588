import { LRUCache } from "lru-cache";
import type { Defer } from "../base/http.ts";
import type { RingKey } from "../base/key-ring.ts";
import { HOUR } from "../base/time.ts";
import type { Bucket } from "../db/buckets.ts";
import type { Db } from "../db/db.ts";
import type { CorsRule } from "../s3/cors.ts";
import type { Subject } from "../token/change.ts";
import type { BucketRef } from "../token/session.ts";
import type { ChangeFeed } from "./feed.ts";

/** Buckets and named keys as they are now, from memory for as long as the change feed says nothing new of them. */
export class BucketCache {
  readonly #feed: ChangeFeed;
  readonly #db: Db;
  /** An entry ends long before the feed forgets a change, so it cannot pass for current once that has happened. */
  readonly #cache = new LRUCache<Subject, { revision: number; value: unknown }>({
    max: 1000,
    maxSize: 4 * 1024 * 1024,
    ttl: HOUR,
    // Otherwise the cache keeps its reading of the clock until a timer fires, which a Worker drops with its request.
    ttlResolution: 0,
  });

  constructor(feed: ChangeFeed, db: Db) {
    this.#feed = feed;
    this.#db = db;
  }

  bucket(name: string, defer: Defer): Promise<Bucket | undefined> {
    return this.#get(`bucket:${name}`, () => this.#db.buckets.find(name), defer, sizeOfBucket);
  }

  async corsRules(name: string, defer: Defer): Promise<readonly CorsRule[] | undefined> {
    const bucket = await this.bucket(name, defer);
    return bucket?.cors === undefined ? undefined : JSON.parse(bucket.cors);
  }

  /** Whether a bucket that existed at this revision, or later, has not been deleted since. */
  async stillExists({ id, name }: BucketRef, revision: number, defer: Defer): Promise<boolean> {
    // The write that asks has happened, so the age of the feed is no reason to refuse it now.
    await this.#feed.freshen(defer);
    if (this.#feed.knownRevisionOf(`bucket:${name}`) <= revision) return true;
    // The copy in memory may be older than the bucket, so only the database may say no.
    return (await this.bucket(name, defer))?.id === id || (await this.#db.buckets.find(name))?.id === id;
  }

  kmsKey(id: string, defer: Defer): Promise<RingKey> {
    return this.#get(`kms-key:${id}`, () => this.#db.kmsKeys.open(id), defer);
  }

  async #get<Value>(
    subject: Subject,
    load: () => Promise<Value>,
    defer: Defer,
    sizeOf: (value: Value) => number = () => 1,
  ): Promise<Value> {
    const revision = await this.#feed.revisionOf(subject, defer);
    const cached = this.#cache.get(subject);
    if (cached?.revision === revision) return cached.value as Value;
    const value = await load();
    this.#cache.set(subject, { revision, value }, { size: sizeOf(value) });
    return value;
  }
}

/** What a bucket weighs in a cache. Its policy and its CORS rules can take tens of KiB, and all else is small. */
export function sizeOfBucket(bucket: Bucket | undefined): number {
  return 1 + (bucket?.policy?.length ?? 0) + (bucket?.cors?.length ?? 0);
}
