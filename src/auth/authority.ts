import type { Defer } from "../base/http.ts";
import type { RingKey } from "../base/key-ring.ts";
import type { S3Request } from "../s3/request.ts";
import type { Access, BucketRef, Session } from "../token/session.ts";
import type { KeyCaller } from "./authenticate.ts";
import type { Wish } from "./wish.ts";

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
