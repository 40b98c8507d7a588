import { LRUCache } from "lru-cache";
import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { RingKey } from "../base/key-ring.ts";
import type { Clock } from "../base/log.ts";
import { type Bucket, blankBucket, noSuchBucket } from "../db/buckets.ts";
import type { Directory } from "../db/directory.ts";
import type { S3Request } from "../s3/request.ts";
import { type Access, type BucketRef, type SessionManagement, UNBORN_BUCKET_ID } from "../token/session.ts";
import type { KeyCaller } from "./authenticate.ts";
import type { Authority } from "./authority.ts";
import { notSigned } from "./authorize.ts";
import { type Current, sizeOfBucket } from "./current.ts";
import { checkMayCreateBySession } from "./management.ts";
import { type ReviewedClaims, withinSealed } from "./review.ts";
import { BEST_MODE_FIRST, type Rights } from "./rights.ts";
import type { RoleAuthority } from "./role-authority.ts";
import { revoked } from "./standing.ts";
import { isAutomatic, type Wish } from "./wish.ts";

interface Dependencies {
  readonly directory: Directory;
  readonly current: Current;
  readonly rights: Rights;
  readonly roleAuthority: RoleAuthority;
  readonly bySession: SessionManagement;
  readonly now: Clock;
}

/** Answers from the database and the policies. */
export class DirectoryAuthority implements Authority {
  readonly #use: Dependencies;
  /** Each was read after the directory had reached `revision`, so it is current for a caller who has just seen that one. */
  readonly #buckets = new LRUCache<string, { readonly revision: number; readonly bucket: Bucket }>({
    max: 1000,
    maxSize: 4 * 1024 * 1024,
    sizeCalculation: ({ bucket }) => sizeOfBucket(bucket),
  });

  constructor(dependencies: Dependencies) {
    this.#use = dependencies;
  }

  /** The slow path: today's user, bucket and policies, on the facts of the day that the session was made. */
  async review(session: ReviewedClaims): Promise<Access> {
    const { directory, rights, roleAuthority } = this.#use;
    if (session.role) return roleAuthority.review(session, session.role);
    const [user] = await directory.users.findByIds([session.user.id]);
    if (!user) throw revoked();

    const bucket = await directory.buckets.find(session.bucket.name);
    if (!session.automatic && bucket?.id !== session.bucket.id) {
      throw new ServiceError("AccessDenied", "The session has ended, because its bucket was deleted.");
    }
    if (!bucket) throw noSuchBucket(session.bucket.name);

    const { mode, prefix, facts } = session.judged;
    const modes = session.automatic || mode === "ReadWrite" ? BEST_MODE_FIRST : [mode];
    const followsDefault = session.automatic && !session.choseEncryption;
    const algorithm = followsDefault ? undefined : session.encryption.algorithm;
    const granted = rights.grant({ user, bucket, prefix, facts }, modes, algorithm);
    // A review can take from what the token says, and never add to it. Only the bucket's default can come anew.
    return {
      bucket,
      prefix: session.prefix,
      mode: granted.mode === "ReadOnly" ? "ReadOnly" : session.mode,
      encryption: followsDefault ? granted.encryption : withinSealed(granted.encryption, session.encryption),
    };
  }

  /** A long-lived key has, for one request, just what a session of its user would get at this moment. */
  async keyAccess(
    { key, facts, revision }: KeyCaller,
    name: string,
    wish: Wish,
    opensSession: boolean,
  ): Promise<Access> {
    const { rights, bySession } = this.#use;
    const user = key.owner;
    const known = this.#buckets.get(name);
    const bucket = known?.revision === revision ? known.bucket : await this.#readBucket(name, revision);
    if (bucket) {
      const modes = wish.mode ? [wish.mode] : BEST_MODE_FIRST;
      return rights.grant({ user, facts, bucket, prefix: wish.prefix ?? "" }, modes, wish.encryption?.algorithm);
    }

    // SDKs send even CreateBucket through a session. This one reaches no data by itself: it always takes the slow path.
    if (!opensSession || !isAutomatic(wish)) throw noSuchBucket(name);
    checkMayCreateBySession(rights, bySession, { user, facts }, name);
    const unborn = blankBucket(UNBORN_BUCKET_ID, name, user, facts.time);
    return { bucket: unborn, mode: "ReadWrite", prefix: "", encryption: unborn.encryption };
  }

  /** A stranger gets the same answer for a private bucket as for none. */
  async publicAccess({ bucket: name, raw }: S3Request, defer: Defer): Promise<Access> {
    const { current, rights, now } = this.#use;
    const bucket = await current.bucket(name, defer);
    if (!bucket) throw notSigned();
    const connection = { time: now(), sourceIp: raw.sourceIp, secureTransport: raw.secureTransport };
    const { allowed, reason } = rights.decidePublicRead(bucket, connection);
    if (!allowed) throw notSigned(reason);
    return { bucket, mode: "ReadOnly", prefix: "", encryption: { algorithm: "AES256", kmsKeyId: undefined } };
  }

  async #readBucket(name: string, revision: number): Promise<Bucket | undefined> {
    const bucket = await this.#use.directory.buckets.find(name);
    this.#buckets.set(name, bucket && { revision, bucket });
    return bucket;
  }

  kmsKey(id: string, defer: Defer): Promise<RingKey> {
    return this.#use.current.kmsKey(id, defer);
  }

  stillExists(bucket: BucketRef, revision: number, defer: Defer): Promise<boolean> {
    return this.#use.current.stillExists(bucket, revision, defer);
  }
}
