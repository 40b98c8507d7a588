import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import type { Clock } from "../base/log.ts";
import type { BucketFilter } from "../db/buckets.ts";
import { type Bucket, noSuchBucket } from "../db/buckets.ts";
import type { Db } from "../db/db.ts";
import type { User } from "../db/users.ts";
import type { Action } from "../policy/grammar.ts";
import type { ManagementOperation } from "../s3/operations/table.ts";
import type { S3Request } from "../s3/request.ts";
import type { Session, SessionManagement } from "../token/session.ts";
import type { Authenticated } from "./authenticate.ts";
import { notSigned } from "./authorize.ts";
import { type BucketResource, noRight, type PolicyEvaluator, type UserContext } from "./policy-evaluator.ts";
import { type RevocationCheck, revoked } from "./revocation.ts";
import { checkExpectedOwner, denied } from "./scope.ts";

const USE_THE_KEY =
  "Sign it with the long-lived key: in an SDK or the CLI, set AWS_S3_DISABLE_EXPRESS_SESSION_AUTH=true.";

declare const allowed: unique symbol;

/** A bucket call that may run. Only this file can make one. */
export interface ManagementCall extends Authenticated<S3Request>, UserContext {
  readonly [allowed]: true;
  /** Missing for a call on the service, and for CreateBucket while the name is free. */
  readonly bucket: Bucket | undefined;
  /** The buckets that a listing may show. */
  readonly visible: Pick<BucketFilter, "account" | "ownerId">;
}

interface Dependencies {
  readonly revocation: RevocationCheck;
  readonly db: Db;
  readonly evaluator: PolicyEvaluator;
  readonly bySession: SessionManagement;
  readonly now: Clock;
}

/** Authorizes bucket calls, always against the rights that the user has in the database now. */
export class Management {
  readonly #use: Dependencies;

  constructor(dependencies: Dependencies) {
    this.#use = dependencies;
  }

  async authorize(
    call: Authenticated<S3Request>,
    operation: ManagementOperation,
    defer: Defer,
  ): Promise<ManagementCall> {
    const { request } = call;
    const context = await this.#contextOf(call, operation, defer);
    if (operation.on === "service") {
      const visible = await this.#visibleTo(context, operation.action);
      return { ...call, ...context, bucket: undefined, visible } as ManagementCall;
    }

    const bucket = await this.#use.db.buckets.find(request.bucket);
    const resource = operation.name === "CreateBucket" ? toBeCreated(request.bucket, bucket, context.user) : bucket;
    if (!resource) throw noSuchBucket(request.bucket);
    this.#check(context, operation.action, resource);
    // A session's facts are those of its opening. It gains no right as time passes, but it loses those that end.
    if (call.caller.kind === "session") {
      this.#check({ ...context, facts: { ...context.facts, time: this.#use.now() } }, operation.action, resource);
    }
    // Its maker will own the bucket, so only a Deny can stand in the way, and this must be no way around one.
    if (createsPublicBucket(request, operation)) {
      this.#check(context, "s3express:PutBucketAcl", { ...resource, owner: context.user });
    }
    checkExpectedOwner(request, "x-amz-expected-bucket-owner", resource);
    return { ...call, ...context, bucket, visible: { ownerId: context.user.id } } as ManagementCall;
  }

  async #contextOf({ request, caller }: Authenticated<S3Request>, operation: ManagementOperation, defer: Defer) {
    if (caller.kind === "anonymous") throw notSigned();
    if (request.signature?.place !== "header") throw denied(`${operation.name} cannot be presigned.`);
    if (caller.kind === "key") return { user: caller.key.owner, facts: caller.facts };

    const { session } = caller;
    this.#checkSessionMayManage(session, request, operation);
    await this.#use.revocation.checkNotEnded(session, defer);
    const [user] = await this.#use.db.users.findByIds([session.user.id]);
    if (!user) throw revoked();
    // A policy that holds bucket calls to one network, or to TLS, means this call, wherever its session was opened.
    const { sourceIp, secureTransport } = request.raw;
    return { user, facts: { ...session.judged.facts, sourceIp, secureTransport } };
  }

  #checkSessionMayManage(session: Session, request: S3Request, operation: ManagementOperation): void {
    const { bySession } = this.#use;
    const { name, lasting } = operation;
    if (session.role) throw denied(`A role's session is for data only, and cannot call ${name}.`);
    // Older SDKs name a mode when they open a session by themselves, so their users meet this refusal too.
    if (!session.automatic) throw denied(`This session is for data only, and cannot call ${name}. ${USE_THE_KEY}`);
    if (session.bucket.name !== request.bucket) {
      throw denied(`The session can make no call beyond its own bucket, so not this ${name}.`);
    }
    if (bySession === "all") return;
    if (bySession === "none" || lasting) throw denied(`A session cannot call ${name}. ${USE_THE_KEY}`);
    if (createsPublicBucket(request, operation)) {
      throw denied(`A session cannot create a public bucket. ${USE_THE_KEY}`);
    }
  }

  /** An owner has all rights on a bucket, so also the right to see it listed, unless a statement denies that. */
  async #visibleTo(context: UserContext, action: Action): Promise<ManagementCall["visible"]> {
    const { user } = context;
    const all = unowned("*", user);
    const { allowed, reason } = this.#use.evaluator.decideAction(context, action, all);
    if (allowed) return user.privileges.includes("admin") ? {} : { account: user.account };

    this.#check(context, action, { ...all, owner: user });
    const own = { ownerId: user.id };
    const [first] = await this.#use.db.buckets.list({ after: "", limit: 1 }, own);
    if (!first) throw noRight(user, action, reason);
    return own;
  }

  #check(context: UserContext, action: Action, resource: BucketResource): void {
    const { allowed, reason } = this.#use.evaluator.decideAction(context, action, resource);
    if (!allowed) throw noRight(context.user, action, reason);
  }
}

/** Only a user who could then create it gets a session on a bucket that does not exist. */
export function checkMayCreateBySession(
  evaluator: PolicyEvaluator,
  bySession: SessionManagement,
  context: UserContext,
  name: string,
): void {
  const missing = noSuchBucket(name);
  if (!evaluator.decideAction(context, "s3express:CreateBucket", unowned(name, context.user)).allowed) throw missing;
  // An SDK stops at this answer and never sends its CreateBucket, so the way out has to be named here.
  if (bySession === "none") {
    throw new ServiceError("NoSuchBucket", `${missing.message} A session cannot call CreateBucket. ${USE_THE_KEY}`);
  }
}

function createsPublicBucket({ headers }: S3Request, { name }: ManagementOperation): boolean {
  return name === "CreateBucket" && headers.get("x-amz-acl") === "public-read";
}

/** A name that is taken is judged as if it were free. Only its owner needs no right to be told that it is theirs. */
function toBeCreated(name: string, existing: Bucket | undefined, user: User): BucketResource {
  return existing?.owner.id === user.id ? existing : unowned(name, user);
}

function unowned(name: string, { account }: User): BucketResource {
  return { name, account, owner: undefined, policy: undefined };
}
