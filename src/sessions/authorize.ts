import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { Buckets } from "../directory/buckets.ts";
import type { Operation } from "../s3/operations.ts";
import type { S3Request } from "../s3/request.ts";
import type { Access } from "../token/session.ts";
import type { Authenticated } from "./authenticate.ts";
import { BEST_MODE_FIRST, type Rights } from "./rights.ts";
import type { Standing } from "./standing.ts";
import { readWish, type Wish } from "./wish.ts";

declare const allowed: unique symbol;

/** A request that may run. Only this file can make one, and a handler takes nothing else. */
export interface Authorized extends Authenticated<S3Request> {
  readonly [allowed]: true;
  readonly operation: Operation;
  /** What the caller may touch. For CreateSession, what the new session will. */
  readonly access: Access;
}

const NO_WISH: Wish = { mode: undefined, prefix: undefined };

export class Authorizer {
  readonly #standing: Standing;
  readonly #buckets: Buckets;
  readonly #rights: Rights;

  constructor(standing: Standing, buckets: Buckets, rights: Rights) {
    this.#standing = standing;
    this.#buckets = buckets;
    this.#rights = rights;
  }

  async authorize(authenticated: Authenticated<S3Request>, operation: Operation, defer: Defer): Promise<Authorized> {
    const { request } = authenticated;
    const opensSession = operation.needs === "session";
    if (opensSession) checkMayOpenSession(request);

    const access = await this.#accessOf(authenticated, opensSession ? readWish(request) : NO_WISH, defer);
    checkExpectedOwner(request, access);
    if (!opensSession) checkWithin(access, request, operation);
    return { ...authenticated, operation, access } as Authorized;
  }

  /** A long-lived key has, for one request, just what a session of its user would get at this moment. */
  async #accessOf({ request, caller }: Authenticated<S3Request>, wish: Wish, defer: Defer): Promise<Access> {
    if (caller.kind === "session") {
      if (caller.session.bucket.name !== request.bucket) throw denied("The session is for another bucket.");
      return narrow(await this.#standing.accessOf(caller.session, defer), wish);
    }
    const bucket = await this.#buckets.get(request.bucket);
    const question = { user: caller.key.owner, bucket, prefix: wish.prefix ?? "", facts: caller.facts };
    return this.#rights.grant(question, wish.mode ? [wish.mode] : BEST_MODE_FIRST);
  }
}

/** Whoever sees a presigned URL can use it, and this one would hand out credentials. */
function checkMayOpenSession({ signature }: S3Request): void {
  if (signature?.place !== "header")
    throw denied("CreateSession cannot be presigned. Sign it in the Authorization header.");
}

/** A session yields nothing wider than itself. */
function narrow(held: Access, { mode = held.mode, prefix = held.prefix }: Wish): Access {
  if (mode === "ReadWrite" && held.mode !== "ReadWrite")
    throw denied("A ReadOnly session cannot open a ReadWrite one.");
  if (!prefix.startsWith(held.prefix)) throw outsidePrefix("The new prefix", held);
  return { bucket: held.bucket, mode, prefix };
}

function checkExpectedOwner({ headers }: S3Request, { bucket }: Access): void {
  const expected = headers.get("x-amz-expected-bucket-owner");
  if (expected !== undefined && expected !== bucket.account) {
    throw denied("The bucket belongs to another account than x-amz-expected-bucket-owner names.");
  }
}

function checkWithin(access: Access, request: S3Request, operation: Operation): void {
  if (operation.needs !== "read" && access.mode !== "ReadWrite") {
    throw denied(`${operation.name} needs ReadWrite access, and these credentials are ReadOnly.`);
  }
  if (operation.on === "object" && !request.key.startsWith(access.prefix)) throw outsidePrefix("The key", access);
  if (operation.lists && !(request.parameters.get("prefix") ?? "").startsWith(access.prefix)) {
    throw outsidePrefix("The listing's prefix", access);
  }
}

function outsidePrefix(what: string, { prefix }: Access): ServiceError {
  return denied(`${what} is outside the session's prefix, "${prefix}".`);
}

function denied(message: string): ServiceError {
  return new ServiceError("AccessDenied", message);
}
