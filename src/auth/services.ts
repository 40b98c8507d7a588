import type { Clock, Log } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import type { Db } from "../db/db.ts";
import type { KeySecrets } from "../db/secrets.ts";
import type { ServerNames } from "../s3/hosts.ts";
import type { VERSION_2 } from "../s3/verify-v2.ts";
import type { ObjectStore } from "../storage/store.ts";
import type { FeedPage, FeedPosition } from "../token/change.ts";
import { Authenticator } from "./authenticate.ts";
import { type Authority, Authorizer } from "./authorize.ts";
import type { DbAuthority } from "./db-authority.ts";
import { ChangeFeed } from "./feed.ts";
import type { SessionRate } from "./issue.ts";
import type { Management } from "./management.ts";
import type { Providers } from "./oidc-providers.ts";
import type { PolicyEvaluator } from "./policy-evaluator.ts";
import { RevocationCheck } from "./revocation.ts";
import type { TokenOpener, Tokens } from "./tokens.ts";

/** Where the answers come from that a token cannot give: the database at an issuer, and the issuer anywhere else. */
export interface Source<Granting extends Authority = Authority> {
  readPage(position: FeedPosition, onProgress: () => void): Promise<FeedPage>;
  createAuthority(feed: ChangeFeed): Granting;
  /** Without these, no long-lived key is known. */
  readonly secrets?: Pick<KeySecrets, "findUsable" | "noteUse">;
}

export interface AuthSettings extends ServerNames {
  readonly tokens: TokenOpener;
  readonly region: string | undefined;
  readonly failClosed: boolean;
  readonly outageSeconds: number | undefined;
  /** Without it, Signature Version 2 is refused. It is passed in so that the library's bundle does not hold it. */
  readonly version2?: typeof VERSION_2 | undefined;
  /** Hears of each review on the slow path, and of its error if it had one. */
  readonly onReview?: (error?: unknown) => void;
  readonly now: Clock;
  readonly log: Log;
}

/** All that it takes to authenticate and authorize a request. The library has this much and no more. */
export interface Auth extends AuthSettings {
  readonly feed: ChangeFeed;
  readonly authority: Authority;
  readonly authenticator: Authenticator;
  readonly revocation: RevocationCheck;
  readonly authorizer: Authorizer;
}

/** What an issuer and a validator both have. A data request gets no more, so it can neither seal nor reach the database. */
export interface Services extends Auth {
  readonly store: ObjectStore;
  /** How long an unfinished multipart upload lasts, in milliseconds. */
  readonly uploadLifetime: number;
}

/** What CreateSession, bucket calls, STS, the admin API and the calls of validators work with. */
export interface IssuerServices extends Services {
  readonly tokens: Tokens;
  readonly authority: DbAuthority;
  readonly db: Db;
  readonly evaluator: PolicyEvaluator;
  readonly management: Management;
  readonly providers: Providers;
  readonly sessionRate: SessionRate;
  readonly sessionSeconds: number;
  readonly adminToken: Secret;
}

/** The one wiring of these parts, for an issuer, a validator and the library. It does no I/O. */
export function createAuth<Granting extends Authority>(
  settings: AuthSettings,
  { readPage, createAuthority, secrets }: Source<Granting>,
): Auth & { readonly authority: Granting } {
  const feed = new ChangeFeed({ ...settings, readPage });
  const authority = createAuthority(feed);
  const revocation = new RevocationCheck(feed, authority, settings.onReview);
  const authenticator = new Authenticator({ ...settings, secrets });
  return { ...settings, feed, authority, revocation, authenticator, authorizer: new Authorizer(revocation, authority) };
}
