import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { Clock } from "../base/log.ts";
import { type Buckets, blankBucket, noSuchBucket } from "../directory/buckets.ts";
import type { DataOperation } from "../s3/operations/table.ts";
import type { S3Request } from "../s3/request.ts";
import { readCopySource, readRenameSource } from "../s3/source.ts";
import type { KmsKeys } from "../storage/store.ts";
import { type Access, UNBORN_BUCKET_ID } from "../token/session.ts";
import type { Authenticated, Caller } from "./authenticate.ts";
import type { Current } from "./current.ts";
import type { Management } from "./management.ts";
import { BEST_MODE_FIRST, type Rights } from "./rights.ts";
import { checkExpectedOwner, checkInPrefix, checkKmsWish, checkWithin, denied, narrow } from "./scope.ts";
import type { Standing } from "./standing.ts";
import { isAutomatic, readWish, type Wish } from "./wish.ts";

declare const allowed: unique symbol;

/** What a caller may touch in one bucket, and their way to its named key. */
export interface Reach {
  readonly access: Access;
  readonly kmsKeys: KmsKeys;
}

/** A data request that may run. Only this file can make one, and a handler takes nothing else. */
export interface Authorized extends Authenticated<S3Request>, Reach {
  readonly [allowed]: true;
  readonly operation: DataOperation;
  /** The object that a copy reads or a rename moves. */
  readonly source: (Reach & { readonly key: string }) | undefined;
  /** Answers from memory, unless something has happened to the bucket since the caller's rights were decided. */
  bucketStillExists(): Promise<boolean>;
}

interface Dependencies {
  readonly standing: Standing;
  readonly current: Current;
  readonly management: Management;
  readonly buckets: Buckets;
  readonly rights: Rights;
  readonly now: Clock;
}

type KeyCaller = Extract<Caller, { kind: "key" }>;

/** To read a copy's source takes any mode, and writes nothing. */
const SOURCE_WISH: Wish = { mode: undefined, prefix: undefined, encryption: { algorithm: "AES256" } };

export class Authorizer {
  readonly #use: Dependencies;

  constructor(dependencies: Dependencies) {
    this.#use = dependencies;
  }

  /** For CreateSession, the result's `access` is what the new session will have. */
  async authorize(call: Authenticated<S3Request>, operation: DataOperation, defer: Defer): Promise<Authorized> {
    const { request, caller } = call;
    if (caller.kind === "anonymous" && !operation.public) throw notSigned();
    const opensSession = operation.needs === "session";
    if (opensSession) checkMayOpenSession(call);

    const wish = readWish(request);
    const access = await this.#accessOf(call, wish, opensSession, defer);
    checkExpectedOwner(request, "x-amz-expected-bucket-owner", access.bucket);
    if (!opensSession) checkWithin(access, request, operation);
    checkKmsWish(access, wish.encryption);

    const source = operation.source && (await this.#sourceOf(call, operation.source, access, defer));
    const bucketStillExists = () => this.#use.current.stillExists(access.bucket, revisionOf(caller), defer);
    return { ...call, ...this.#reach(access, defer), operation, source, bucketStillExists } as Authorized;
  }

  async #accessOf(call: Authenticated<S3Request>, wish: Wish, opensSession: boolean, defer: Defer): Promise<Access> {
    const { request, caller } = call;
    if (caller.kind === "anonymous") return this.#publicAccess(request, defer);
    if (caller.kind === "key") return this.#keyAccess(caller, request.bucket, wish, opensSession);
    if (caller.session.bucket.name !== request.bucket) throw denied("The session is for another bucket.");
    return narrow(await this.#use.standing.accessOf(caller.session, defer), wish);
  }

  /** A long-lived key has, for one request, just what a session of its user would get at this moment. */
  async #keyAccess({ key, facts }: KeyCaller, name: string, wish: Wish, opensSession: boolean): Promise<Access> {
    const { buckets, rights, management } = this.#use;
    const asker = { user: key.owner, facts };
    const bucket = await buckets.find(name);
    if (bucket) {
      const modes = wish.mode ? [wish.mode] : BEST_MODE_FIRST;
      return rights.grant({ ...asker, bucket, prefix: wish.prefix ?? "" }, modes, wish.encryption?.algorithm);
    }

    // SDKs send even CreateBucket through a session. This one reaches no data by itself: it always takes the slow path.
    if (!opensSession || !isAutomatic(wish)) throw noSuchBucket(name);
    management.checkMayCreateBySession(asker, name);
    const unborn = blankBucket(UNBORN_BUCKET_ID, name, key.owner, facts.time);
    return { bucket: unborn, mode: "ReadWrite", prefix: "", encryption: unborn.encryption };
  }

  /** A stranger gets the same answer for a private bucket as for none. */
  async #publicAccess({ bucket: name, raw }: S3Request, defer: Defer): Promise<Access> {
    const { current, rights, now } = this.#use;
    const bucket = await current.bucket(name, defer);
    if (!bucket) throw notSigned();
    const connection = { time: now(), sourceIp: raw.sourceIp, secureTransport: raw.secureTransport };
    const { allowed, reason } = rights.decidePublicRead(bucket, connection);
    if (!allowed) throw notSigned(reason);
    return { bucket, mode: "ReadOnly", prefix: "", encryption: { algorithm: "AES256", kmsKeyId: undefined } };
  }

  async #sourceOf(call: Authenticated<S3Request>, kind: "copy" | "rename", own: Access, defer: Defer) {
    const { request, caller } = call;
    const { bucket, key } = kind === "copy" ? readCopySource(request) : readRenameSource(request);
    let access = own;
    if (bucket !== request.bucket) {
      if (caller.kind !== "key") throw denied("The session is for another bucket than the copy's source.");
      access = await this.#keyAccess(caller, bucket, SOURCE_WISH, false);
    }
    checkInPrefix(access, key, "The source");
    checkExpectedOwner(request, "x-amz-source-expected-bucket-owner", access.bucket);
    return { ...this.#reach(access, defer), key };
  }

  #reach(access: Access, defer: Defer): Reach {
    const kmsKeys: KmsKeys = async (id) => {
      if (id === access.encryption.kmsKeyId) return this.#use.current.kmsKey(id, defer);
      throw denied(`The object lies under the key "${id}", which takes kms:GenerateDataKey and kms:Decrypt.`);
    };
    return { access, kmsKeys };
  }
}

export function notSigned(cause?: unknown): ServiceError {
  return new ServiceError("AccessDenied", "The request is not signed.", { cause });
}

/** Whoever sees a presigned URL can use it, and this one would hand out credentials. */
function checkMayOpenSession({ request, caller }: Authenticated<S3Request>): void {
  if (request.signature?.place !== "header") {
    throw denied("CreateSession cannot be presigned. Sign it in the Authorization header.");
  }
  if (caller.kind === "key" && caller.facts.signatureVersion !== "AWS4-HMAC-SHA256") {
    throw denied("CreateSession needs Signature Version 4.");
  }
}

function revisionOf(caller: Caller): number {
  if (caller.kind === "anonymous") return 0;
  return caller.kind === "key" ? caller.revision : caller.session.revision;
}
