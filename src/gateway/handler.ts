import type { Authorized } from "../auth/authorize.ts";
import type { ManagementCall } from "../auth/management.ts";
import type { Rights } from "../auth/rights.ts";
import type { SessionRate } from "../auth/session-rate.ts";
import type { Tokens } from "../auth/tokens.ts";
import type { Reply } from "../base/http.ts";
import type { Clock, LogFields } from "../base/log.ts";
import type { Directory } from "../db/directory.ts";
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
  readonly directory: Directory;
  readonly rights: Rights;
}

/** Runs one operation. It may add to `audit`, the request's line in the audit log. */
export type Handler<Services = HandlerServices> = (
  call: Authorized,
  services: Services,
  audit: LogFields,
) => Promise<Reply>;

export type BucketHandler = (call: ManagementCall, services: BucketServices, audit: LogFields) => Promise<Reply>;
