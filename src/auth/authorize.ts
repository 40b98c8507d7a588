import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { RingKey } from "../base/key-ring.ts";
import { readCopySource, readRenameSource } from "../s3/address.ts";
import type { DataOperation } from "../s3/operations/table.ts";
import type { S3Request } from "../s3/request.ts";
import type { KmsKeys } from "../storage/store.ts";
import type { Access, BucketRef, Session } from "../token/session.ts";
import type { Authenticated, Caller, KeyCaller } from "./authenticate.ts";
import type { Standing } from "./revocation.ts";
import {
  checkExpectedOwner,
  checkInPrefix,
  checkKmsWish,
  checkWithin,
  denied,
  narrow,
  readWish,
  type Wish,
} from "./scope.ts";

/** The questions of authorization that a token and the change feed cannot answer. Each throws if the answer is no. */
export interface Authority {
  /** What is left of a session after something that it depends on has changed. */
  review(session: Session): Promise<Access>;
  keyAccess(caller: KeyCaller, bucket: string, wish: Wish, opensSession: boolean): Promise<Access>;
  publicAccess(request: S3Request, defer: Defer): Promise<Access>;
  kmsKey(id: string, defer: Defer): Promise<RingKey>;
  /** Whether a bucket that existed at this revision, or later, has not been deleted since. */
  stillExists(bucket: BucketRef, revision: number, defer: Defer): Promise<boolean>;
}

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
  /** Only for an upload or a copy: authorizes it again, and throws unless the outcome is the same. */
  readonly confirm?: () => Promise<void>;
}

/** To read a copy's source takes any mode, and writes nothing. */
const SOURCE_WISH: Wish = { mode: undefined, prefix: undefined, encryption: { algorithm: "AES256" } };

export class Authorizer {
  readonly #standing: Standing;
  readonly #authority: Authority;

  constructor(standing: Standing, authority: Authority) {
    this.#standing = standing;
    this.#authority = authority;
  }

  /** For CreateSession, the result's `access` is what the new session will have. */
  async authorize(call: Authenticated<S3Request>, operation: DataOperation, defer: Defer): Promise<Authorized> {
    const { request, caller, payload } = call;
    if (caller.kind === "anonymous" && !operation.public) throw notSigned();
    const opensSession = operation.needs === "session";
    if (opensSession) checkMayOpenSession(call);

    const wish = readWish(request);
    if (caller.kind === "session" && caller.session.bucket.name !== request.bucket) {
      throw denied("The session is for another bucket.");
    }
    const isFastPath = caller.kind === "session" && this.#standing.isUnchanged(caller.session);
    const held = isFastPath ? caller.session : await this.#accessOf(call, wish, opensSession, defer);
    const access = caller.kind === "session" ? narrow(held, wish) : held;
    checkExpectedOwner(request, "x-amz-expected-bucket-owner", access.bucket);
    if (!opensSession) checkWithin(access, request, operation);
    checkKmsWish(access, wish.encryption);

    const source = operation.source && (await this.#sourceOf(call, operation.source, access, defer));
    const bucketStillExists = () => this.#authority.stillExists(access.bucket, revisionOf(caller), defer);
    const { kmsKeys } = this.#reach(access, defer);
    return { request, caller, payload, operation, access, kmsKeys, source, bucketStillExists } as Authorized;
  }

  #accessOf(call: Authenticated<S3Request>, wish: Wish, opensSession: boolean, defer: Defer): Promise<Access> {
    const { request, caller } = call;
    if (caller.kind === "anonymous") return this.#authority.publicAccess(request, defer);
    if (caller.kind === "key") return this.#authority.keyAccess(caller, request.bucket, wish, opensSession);
    return this.#standing.accessOf(caller.session, defer);
  }

  async #sourceOf(call: Authenticated<S3Request>, kind: "copy" | "rename", own: Access, defer: Defer) {
    const { request, caller } = call;
    const { bucket, key } = kind === "copy" ? readCopySource(request) : readRenameSource(request);
    let access = own;
    if (bucket !== request.bucket) {
      if (caller.kind !== "key") throw denied("The session is for another bucket than the copy's source.");
      access = await this.#authority.keyAccess(caller, bucket, SOURCE_WISH, false);
    }
    checkInPrefix(access, key, "The source");
    checkExpectedOwner(request, "x-amz-source-expected-bucket-owner", access.bucket);
    return { ...this.#reach(access, defer), key };
  }

  #reach(access: Access, defer: Defer): Reach {
    const kmsKeys: KmsKeys = async (id) => {
      if (id === access.encryption.kmsKeyId) return this.#authority.kmsKey(id, defer);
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
