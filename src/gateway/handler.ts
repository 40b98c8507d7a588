import type { Authorized } from "../auth/authorize.ts";
import type { SessionRate } from "../auth/issue.ts";
import type { ManagementCall } from "../auth/management.ts";
import type { PolicyEvaluator } from "../auth/policy-evaluator.ts";
import type { Tokens } from "../auth/tokens.ts";
import type { Reply } from "../base/http.ts";
import type { Clock, LogFields } from "../base/log.ts";
import { percentEncodePath } from "../base/target.ts";
import type { Db } from "../db/db.ts";
import { bucketOfHost } from "../s3/address.ts";
import type { S3Request } from "../s3/request.ts";
import type { ObjectStore } from "../storage/store.ts";

export interface HandlerServices {
  readonly store: ObjectStore;
  /** How long an unfinished multipart upload lasts, in milliseconds. */
  readonly uploadLifetime: number;
  readonly region: string | undefined;
  readonly domains: readonly string[];
  readonly now: Clock;
}

/** Only CreateSession may seal. */
export interface IssuingServices extends HandlerServices {
  readonly tokens: Tokens;
  readonly sessionSeconds: number;
  readonly sessionRate: SessionRate;
}

/** Only bucket calls get the directory. */
export interface BucketServices extends HandlerServices {
  readonly db: Db;
  readonly evaluator: PolicyEvaluator;
}

/** Runs one operation. It may add to `audit`, the request's line in the audit log. */
export type Handler<Services = HandlerServices> = (
  call: Authorized,
  services: Services,
  audit: LogFields,
) => Promise<Reply>;

export type BucketHandler = (call: ManagementCall, services: BucketServices, audit: LogFields) => Promise<Reply>;

/** A server without a region of its own is in whichever one the client believes it to be. */
export function regionOf({ signature }: S3Request, { region }: HandlerServices): string {
  return region ?? (signature?.scope.region || "us-east-1");
}

/** The URL of the request's object, with the bucket where the request has it: in the host or in the path. */
export function objectUrl({ raw, bucket, key }: S3Request, { domains }: HandlerServices): string {
  const host = raw.headers.get("host") ?? "";
  const path = bucketOfHost(host, domains) === undefined ? `${bucket}/${key}` : key;
  return `${raw.secureTransport ? "https" : "http"}://${host}/${percentEncodePath(path)}`;
}
