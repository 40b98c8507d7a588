import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { RingKey } from "../base/key-ring.ts";
import { readCopySource, readRenameSource } from "../s3/address.ts";
import type { CorsRule } from "../s3/cors.ts";
import type { DataOperation } from "../s3/operations/table.ts";
import type { S3Request } from "../s3/request.ts";
import type { KmsKeys } from "../storage/store.ts";
import type { BucketRef, Scope } from "../token/scope.ts";
import type { Session } from "../token/session.ts";
import type { Authenticated, Caller, KeyCaller } from "./authenticate.ts";
import type { RevocationCheck } from "./revocation.ts";
import {
  checkExpectedOwner,
  checkInPrefix,
  checkNoOverride,
  checkRequestedKms,
  checkWithin,
  denied,
  narrow,
  type RequestedScope,
  readRequestedScope,
} from "./scope.ts";

/** The questions of authorization that a token and the change feed cannot answer. Each throws if the answer is no. */
export interface Authority {
  /** What is left of a session after something that it depends on has changed. */
  review(session: Session): Promise<Scope>;
  keyScope(caller: KeyCaller, bucket: string, requested: RequestedScope, opensSession: boolean): Promise<Scope>;
  publicScope(request: S3Request, defer: Defer): Promise<Scope>;
  corsRules(bucket: string, defer: Defer): Promise<readonly CorsRule[] | undefined>;
  kmsKey(id: string, defer: Defer): Promise<RingKey>;
  /** Whether a bucket that existed at this revision, or later, has not been deleted since. */
  stillExists(bucket: BucketRef, revision: number, defer: Defer): Promise<boolean>;
}

declare const allowed: unique symbol;

/** What a caller may touch in one bucket, and their way to its named key. */
export interface BucketAccess {
  readonly scope: Scope;
  readonly kmsKeys: KmsKeys;
}

/** A data request that may run. Only this file can make one, and a handler takes nothing else. */
export interface Authorized extends Authenticated<S3Request>, BucketAccess {
  readonly [allowed]: true;
  readonly operation: DataOperation;
  /** The object that a copy reads or a rename moves. */
  readonly source: (BucketAccess & { readonly key: string }) | undefined;
  /** Answers from memory, unless something has happened to the bucket since the caller's rights were decided. */
  bucketStillExists(): Promise<boolean>;
  /** Only for an upload or a copy: authorizes it again, and throws unless the outcome is the same. */
  readonly confirm?: () => Promise<void>;
}

/** To read a copy's source takes any mode, and writes nothing. */
const SOURCE_SCOPE: RequestedScope = { mode: undefined, prefix: undefined, encryption: { algorithm: "AES256" } };

export class Authorizer {
  readonly #revocation: RevocationCheck;
  readonly #authority: Authority;

  constructor(revocation: RevocationCheck, authority: Authority) {
    this.#revocation = revocation;
    this.#authority = authority;
  }

  /** For CreateSession, the result's `access` is what the new session will have. */
  async authorize(call: Authenticated<S3Request>, operation: DataOperation, defer: Defer): Promise<Authorized> {
    const { request, caller, payload } = call;
    if (caller.kind === "anonymous" && !operation.public) throw notSigned();
    const opensSession = operation.needs === "session";
    if (opensSession) checkMayOpenSession(call);

    const requested = readRequestedScope(request);
    if (caller.kind === "session" && caller.session.bucket.name !== request.bucket) {
      throw denied("The session is for another bucket.");
    }
    const isFastPath = caller.kind === "session" && this.#revocation.isUnchanged(caller.session);
    const held = isFastPath ? caller.session : await this.#scopeOf(call, requested, opensSession, defer);
    const scope = narrow(held, requested);
    if (caller.kind === "session") checkNoOverride(scope, requested.encryption);
    checkExpectedOwner(request, "x-amz-expected-bucket-owner", scope.bucket);
    if (!opensSession) checkWithin(scope, request, operation);
    checkRequestedKms(scope, requested.encryption);

    const source = operation.source && (await this.#sourceOf(call, operation.source, scope, defer));
    const bucketStillExists = () => this.#authority.stillExists(scope.bucket, revisionOf(caller), defer);
    const { kmsKeys } = this.#withKmsKeys(scope, defer);
    return { request, caller, payload, operation, scope, kmsKeys, source, bucketStillExists } as Authorized;
  }

  #scopeOf(
    call: Authenticated<S3Request>,
    requested: RequestedScope,
    opensSession: boolean,
    defer: Defer,
  ): Promise<Scope> {
    const { request, caller } = call;
    if (caller.kind === "anonymous") return this.#authority.publicScope(request, defer);
    if (caller.kind === "key") return this.#authority.keyScope(caller, request.bucket, requested, opensSession);
    return this.#revocation.scopeOf(caller.session, defer);
  }

  async #sourceOf(call: Authenticated<S3Request>, kind: "copy" | "rename", own: Scope, defer: Defer) {
    const { request, caller } = call;
    const { bucket, key } = kind === "copy" ? readCopySource(request) : readRenameSource(request);
    let scope = own;
    if (bucket !== request.bucket) {
      if (caller.kind !== "key") throw denied("The session is for another bucket than the copy's source.");
      scope = await this.#authority.keyScope(caller, bucket, SOURCE_SCOPE, false);
    }
    checkInPrefix(scope, key, "The source");
    checkExpectedOwner(request, "x-amz-source-expected-bucket-owner", scope.bucket);
    return { ...this.#withKmsKeys(scope, defer), key };
  }

  #withKmsKeys(scope: Scope, defer: Defer): BucketAccess {
    const kmsKeys: KmsKeys = async (id) => {
      if (id === scope.encryption.kmsKeyId) return this.#authority.kmsKey(id, defer);
      throw denied(`The object lies under the key "${id}", which takes kms:GenerateDataKey and kms:Decrypt.`);
    };
    return { scope, kmsKeys };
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
