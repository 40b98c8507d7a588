import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import { type Bucket, noSuchBucket } from "../directory/buckets.ts";
import type { Directory } from "../directory/directory.ts";
import type { User } from "../directory/users.ts";
import type { ManagementOperation } from "../s3/operations/table.ts";
import type { S3Request } from "../s3/request.ts";
import type { Session } from "../token/session.ts";
import type { Authenticated } from "./authenticate.ts";
import { notSigned } from "./authorize.ts";
import { type Asker, type BucketResource, noRight, type Rights } from "./rights.ts";
import { checkExpectedOwner, denied } from "./scope.ts";
import { revoked, type Standing } from "./standing.ts";

/** Which bucket calls an automatic session may make. "limited" is all but those that write a lasting setting. */
export const SESSION_MANAGEMENT = ["none", "limited", "all"] as const;

const USE_THE_KEY =
  "Sign it with the long-lived key: in an SDK or the CLI, set AWS_S3_DISABLE_EXPRESS_SESSION_AUTH=true.";

declare const allowed: unique symbol;

/** A bucket call that may run. Only this file can make one. */
export interface ManagementCall extends Authenticated<S3Request>, Asker {
  readonly [allowed]: true;
  /** Missing for a call on the service, and for CreateBucket while the name is free. */
  readonly bucket: Bucket | undefined;
  /** For a listing of buckets: the user lacks its action, and sees only the buckets that they own. */
  readonly ownOnly: boolean;
}

interface Dependencies {
  readonly standing: Standing;
  readonly directory: Directory;
  readonly rights: Rights;
  readonly bySession: (typeof SESSION_MANAGEMENT)[number];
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
    const asker = await this.#askerOf(call, operation, defer);
    if (operation.on === "service") {
      return { ...call, ...asker, bucket: undefined, ownOnly: this.#listsOwnOnly(asker, operation) } as ManagementCall;
    }

    const bucket = await this.#use.directory.buckets.find(request.bucket);
    if (!bucket && operation.action !== "s3express:CreateBucket") throw noSuchBucket(request.bucket);
    const resource = bucket ?? unowned(request.bucket, asker.user);
    this.#check(asker, operation, resource);
    checkExpectedOwner(request, "x-amz-expected-bucket-owner", resource);
    return { ...call, ...asker, bucket, ownOnly: false } as ManagementCall;
  }

  /** Whether this user should get a session on a bucket that does not exist, in order to create it. */
  mayCreateBySession(asker: Asker, name: string): boolean {
    const { rights, bySession } = this.#use;
    return (
      bySession !== "none" && rights.decideAction(asker, "s3express:CreateBucket", unowned(name, asker.user)).allowed
    );
  }

  async #askerOf({ request, caller }: Authenticated<S3Request>, operation: ManagementOperation, defer: Defer) {
    if (caller.kind === "anonymous") throw notSigned();
    if (request.signature?.place !== "header") throw denied(`${operation.name} cannot be presigned.`);
    if (caller.kind === "key") return { user: caller.key.owner, facts: caller.facts };

    const { session } = caller;
    this.#checkSessionMayManage(session, request, operation);
    // A session that has ended manages nothing. One whose bucket is missing may still create it.
    await this.#use.standing.accessOf(session, defer).catch((error) => {
      if (!(error instanceof ServiceError && error.code === "NoSuchBucket")) throw error;
    });
    const [user] = await this.#use.directory.users.findByIds([session.user.id]);
    if (!user) throw revoked();
    return { user, facts: session.judged.facts };
  }

  #checkSessionMayManage(session: Session, request: S3Request, { name, lasting }: ManagementOperation): void {
    const { bySession } = this.#use;
    if (!session.automatic) throw denied(`This session is for data only, and cannot call ${name}.`);
    if (session.bucket.name !== request.bucket)
      throw denied(`The session is for another bucket, and cannot call ${name}.`);
    if (bySession === "none" || (lasting && bySession !== "all")) {
      throw denied(`A session cannot call ${name}. ${USE_THE_KEY}`);
    }
  }

  /** An owner has all rights on a bucket, so also the right to see it listed, unless a statement denies that. */
  #listsOwnOnly(asker: Asker, operation: ManagementOperation): boolean {
    const all = unowned("*", asker.user);
    if (this.#use.rights.decideAction(asker, operation.action, all).allowed) return false;
    this.#check(asker, operation, { ...all, owner: asker.user });
    return true;
  }

  #check(asker: Asker, { action }: ManagementOperation, resource: BucketResource): void {
    const { allowed, reason } = this.#use.rights.decideAction(asker, action, resource);
    if (!allowed) throw noRight(asker.user, action, reason);
  }
}

function unowned(name: string, { account }: User): BucketResource {
  return { name, account, owner: undefined, policy: undefined };
}
