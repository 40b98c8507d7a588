import { LRUCache } from "lru-cache";
import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { RingKey } from "../base/key-ring.ts";
import type { Clock } from "../base/log.ts";
import { type Bucket, blankBucket, noSuchBucket } from "../db/buckets.ts";
import type { Db } from "../db/db.ts";
import type { Role } from "../db/roles.ts";
import type { User } from "../db/users.ts";
import { fillRolePrefix, trustsWebIdentity } from "../policy/trust.ts";
import { checkKey } from "../s3/names.ts";
import type { S3Request } from "../s3/request.ts";
import {
  type AssumedRole,
  type BucketRef,
  type RequestFacts,
  type Scope,
  type SessionManagement,
  type SessionMode,
  UNCREATED_BUCKET_ID,
  type WebIdentity,
} from "../token/session.ts";
import type { KeyCaller } from "./authenticate.ts";
import { type Authority, notSigned } from "./authorize.ts";
import { type BucketCache, sizeOfBucket } from "./bucket-cache.ts";
import { checkMayCreateBySession } from "./management.ts";
import { BEST_MODE_FIRST, type PolicyEvaluator, type RoleContext } from "./policy-evaluator.ts";
import { revoked } from "./revocation.ts";
import { denied, isAutomatic, type RequestedScope, type ReviewedClaims, withinSealed } from "./scope.ts";

interface Dependencies {
  readonly db: Db;
  readonly current: BucketCache;
  readonly evaluator: PolicyEvaluator;
  readonly roleAuthority: RoleAuthority;
  readonly bySession: SessionManagement;
  readonly now: Clock;
}

/** Answers from the database and the policies. */
export class DbAuthority implements Authority {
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
  async review(session: ReviewedClaims): Promise<Scope> {
    const { db, evaluator, roleAuthority } = this.#use;
    if (session.role) return roleAuthority.review(session, session.role);
    const [user] = await db.users.findByIds([session.user.id]);
    if (!user) throw revoked();

    const bucket = await db.buckets.find(session.bucket.name);
    if (!session.automatic && bucket?.id !== session.bucket.id) {
      throw new ServiceError("AccessDenied", "The session has ended, because its bucket was deleted.");
    }
    if (!bucket) throw noSuchBucket(session.bucket.name);

    const { mode, prefix, facts } = session.judged;
    const modes = session.automatic || mode === "ReadWrite" ? BEST_MODE_FIRST : [mode];
    const followsDefault = session.automatic && !session.choseEncryption;
    const algorithm = followsDefault ? undefined : session.encryption.algorithm;
    const granted = evaluator.grant({ user, bucket, prefix, facts }, modes, algorithm);
    // A review can take from what the token says, and never add to it. Only the bucket's default can come anew.
    return {
      bucket,
      prefix: session.prefix,
      mode: granted.mode === "ReadOnly" ? "ReadOnly" : session.mode,
      encryption: followsDefault ? granted.encryption : withinSealed(granted.encryption, session.encryption),
    };
  }

  /** A long-lived key has, for one request, just what a session of its user would get at this moment. */
  async keyScope(
    { key, facts, revision }: KeyCaller,
    name: string,
    requested: RequestedScope,
    opensSession: boolean,
  ): Promise<Scope> {
    const { evaluator, bySession } = this.#use;
    const user = key.owner;
    const known = this.#buckets.get(name);
    const bucket = known?.revision === revision ? known.bucket : await this.#readBucket(name, revision);
    if (bucket) {
      const modes = requested.mode ? [requested.mode] : BEST_MODE_FIRST;
      return evaluator.grant(
        { user, facts, bucket, prefix: requested.prefix ?? "" },
        modes,
        requested.encryption?.algorithm,
      );
    }

    // SDKs send even CreateBucket through a session. This one reaches no data by itself: it always takes the slow path.
    if (!opensSession || !isAutomatic(requested)) throw noSuchBucket(name);
    checkMayCreateBySession(evaluator, bySession, { user, facts }, name);
    const unborn = blankBucket(UNCREATED_BUCKET_ID, name, user, facts.time);
    return { bucket: unborn, mode: "ReadWrite", prefix: "", encryption: unborn.encryption };
  }

  /** A stranger gets the same answer for a private bucket as for none. */
  async publicScope({ bucket: name, raw }: S3Request, defer: Defer): Promise<Scope> {
    const { current, evaluator, now } = this.#use;
    const bucket = await current.bucket(name, defer);
    if (!bucket) throw notSigned();
    const connection = { time: now(), sourceIp: raw.sourceIp, secureTransport: raw.secureTransport };
    const { allowed, reason } = evaluator.decidePublicRead(bucket, connection);
    if (!allowed) throw notSigned(reason);
    return { bucket, mode: "ReadOnly", prefix: "", encryption: { algorithm: "AES256", kmsKeyId: undefined } };
  }

  async #readBucket(name: string, revision: number): Promise<Bucket | undefined> {
    const bucket = await this.#use.db.buckets.find(name);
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

/** Who takes a role: a user who has signed, or someone whose provider's token has been verified. */
export type Principal =
  | { readonly user: User; readonly webIdentity?: undefined }
  | { readonly user?: undefined; readonly webIdentity: WebIdentity };

/** One answer for a role that does not exist and for one that does not trust the caller. The log tells them apart. */
export function mayNotAssume(reason: string): ServiceError {
  return new ServiceError("AccessDenied", "There is no such role, or it does not trust this caller.", {
    cause: reason,
  });
}

/** Decides what a role gives: when it is taken, and by the same rules again when something has changed. */
export class RoleAuthority {
  readonly #db: Db;
  readonly #evaluator: PolicyEvaluator;

  constructor(db: Db, evaluator: PolicyEvaluator) {
    this.#db = db;
    this.#evaluator = evaluator;
  }

  /** The role's mode is granted or refused, never lowered. */
  async grant(role: Role, principal: Principal, facts: RequestFacts): Promise<Scope> {
    if (!trusts(role, principal)) throw mayNotAssume("The role's trust does not cover the caller.");
    const context = {
      role,
      user: principal.user,
      facts,
      bucket: await this.#bucketOf(role),
      prefix: prefixFor(role, principal),
    };
    const mode = this.#firstAllowed(context, [role.mode]);
    const { bucket, prefix } = context;
    return { bucket, mode, prefix, encryption: this.#evaluator.roleEncryption(context) };
  }

  /** The slow path. What is left is what both the token and today's role give. */
  async review(session: ReviewedClaims, assumed: AssumedRole): Promise<Scope> {
    const [role] = await this.#db.roles.findByIds([assumed.id]);
    const principal = await this.#principalOf(session, assumed);
    if (!role || !principal) throw revoked();
    if (!trusts(role, principal)) throw ended("its role no longer trusts its holder");
    if (assumed.seconds > role.maxSeconds) throw ended("its role no longer allows one so long");
    if (role.bucket.id !== session.bucket.id) throw ended("its role is now for another bucket");

    const { judged } = session;
    const rolePrefix = prefixFor(role, principal);
    const prefix = narrowerOf(session.prefix, rolePrefix);
    const bucket = await this.#bucketOf(role);
    const context = {
      role,
      user: principal.user,
      facts: judged.facts,
      bucket,
      prefix: narrowerOf(judged.prefix, rolePrefix),
    };
    const mayWrite = role.mode === "ReadWrite" && judged.mode === "ReadWrite";
    const mode = this.#firstAllowed(context, mayWrite ? BEST_MODE_FIRST : ["ReadOnly"]);
    const granted = this.#evaluator.roleEncryption(
      context,
      session.choseEncryption ? session.encryption.algorithm : undefined,
    );
    // The one thing that can come anew: a session of hours must not go on writing AES256 where the default is aws:kms.
    const followsDefault = !session.choseEncryption && granted.algorithm === "aws:kms";
    const encryption = followsDefault ? granted : withinSealed(granted, session.encryption);
    return { bucket, prefix, mode: mode === "ReadOnly" ? mode : session.mode, encryption };
  }

  async #principalOf(session: ReviewedClaims, { webIdentity }: AssumedRole): Promise<Principal | undefined> {
    if (webIdentity) return { webIdentity };
    const [user] = await this.#db.users.findByIds([session.user.id]);
    return user && { user };
  }

  async #bucketOf(role: Role) {
    const bucket = await this.#db.buckets.find(role.bucket.name);
    if (bucket?.id !== role.bucket.id) throw denied(`The bucket of the role "${role.name}" has been deleted.`);
    return bucket;
  }

  #firstAllowed(context: RoleContext, modes: readonly SessionMode[]): SessionMode {
    const reasons: string[] = [];
    for (const mode of modes) {
      const { allowed, reason } = this.#evaluator.decideRole(context, mode);
      if (allowed) return mode;
      reasons.push(`${mode}: ${reason}`);
    }
    const message = `A policy denies this caller a ${modes.join(" or ")} session through the role "${context.role.name}".`;
    throw new ServiceError("AccessDenied", message, { cause: reasons.join(" ") });
  }
}

function trusts({ trust }: Role, principal: Principal): boolean {
  return principal.user ? trust.userIds.includes(principal.user.id) : trustsWebIdentity(trust, principal.webIdentity);
}

function prefixFor(role: Role, { webIdentity }: Principal): string {
  const prefix = fillRolePrefix(role.prefix, webIdentity?.subject);
  if (prefix === undefined) throw denied("The role's prefix needs a subject, and this caller has none that fits.");
  try {
    checkKey(prefix, role.bucket.name);
  } catch (cause) {
    throw new ServiceError("AccessDenied", "With this subject, the role's prefix is too long for a key.", { cause });
  }
  return prefix;
}

function narrowerOf(one: string, other: string): string {
  if (one.startsWith(other)) return one;
  if (other.startsWith(one)) return other;
  throw ended("its role now has another prefix");
}

function ended(why: string): ServiceError {
  return denied(`The session has ended, because ${why}.`);
}
