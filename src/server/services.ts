import type { AdminServices } from "../admin/serve.ts";
import { Authenticator } from "../auth/authenticate.ts";
import { Authorizer } from "../auth/authorize.ts";
import { BucketCache } from "../auth/bucket-cache.ts";
import { DbAuthority, RoleAuthority } from "../auth/db-authority.ts";
import { ChangeFeed } from "../auth/feed.ts";
import { SessionRate } from "../auth/issue.ts";
import { Management } from "../auth/management.ts";
import { PolicyEvaluator } from "../auth/policy-evaluator.ts";
import { RevocationCheck } from "../auth/revocation.ts";
import { TokenOpener, Tokens } from "../auth/tokens.ts";
import { endsWithin } from "../auth/waiting.ts";
import type { Clock, Log } from "../base/log.ts";
import { DAY, SECOND } from "../base/time.ts";
import { createDb } from "../db/db.ts";
import { readFeedPage } from "../db/feed-pages.ts";
import type { SqlDatabase } from "../db/sql.ts";
import type { CorsServices } from "../gateway/cors.ts";
import { IssuerAuthority } from "../relay/issuer-authority.ts";
import { type CallServices, Inbox } from "../relay/issuer-calls.ts";
import { IssuerClient, type IssuerLink } from "../relay/issuer-client.ts";
import { StoreCheck } from "../relay/store-mark.ts";
import { VERSION_2 } from "../s3/verify-v2.ts";
import type { ValidatorSettings } from "../settings/validator.ts";
import type { Settings } from "../settings/variables.ts";
import type { ObjectStore } from "../storage/store.ts";
import type { StsServices } from "../sts/call.ts";
import { Providers } from "../sts/providers.ts";
import type { FeedPage, FeedPosition } from "../token/change.ts";
import type { AuditSettings } from "./answer.ts";
import { createOversight, type Oversight, type ProcessFacts } from "./limits.ts";
import type { DataServices, GatewayServices } from "./pipeline.ts";

/** What a platform brings. */
export interface Platform extends ProcessFacts {
  readonly database: SqlDatabase;
  readonly store: ObjectStore;
  readonly now: Clock;
  readonly log: Log;
}

export interface Services extends GatewayServices, AdminServices, CallServices, CorsServices, StsServices, Oversight {
  readonly inbox: Inbox;
  readonly feed: ChangeFeed;
  readonly log: Log;
  readonly auditsDataRequests: boolean;
  readonly hosts: readonly string[] | undefined;
  readonly issuerDomains?: readonly string[];
}

/** Wires the parts together. It does no I/O. */
export function createServices(settings: Settings, platform: Platform): Services {
  const { database, store, now, log } = platform;
  const oversight = createOversight(settings, platform);
  const region = settings.REGION;
  const db = createDb(database, {
    masterKeys: settings.MASTER_KEYS,
    maximumKeyLife: settings.MAX_KEY_TTL,
    now,
  });

  const feed = new ChangeFeed({
    readPage: (position) => readFeedPage(db.changes, position, now()),
    failClosed: settings.FAIL_CLOSED,
    outageSeconds: settings.OUTAGE_SECONDS,
    now,
    log,
  });
  db.changes.onRollback((reached) => log("database.went_back", { from_revision: reached }));
  db.changes.onChange((change) => feed.apply(change));

  const tokens = new Tokens(settings.SEALING_KEYS);
  const evaluator = new PolicyEvaluator();
  const current = new BucketCache(feed, db);
  const bySession = settings.SESSION_MANAGEMENT;
  const roleAuthority = new RoleAuthority(db, evaluator);
  const authority = new DbAuthority({ db, current, evaluator, roleAuthority, bySession, now });
  const revocation = new RevocationCheck(feed, oversight.metrics.countingReviews(authority));
  const management = new Management({ revocation, db, evaluator, bySession, now });
  return {
    ...oversight,
    authenticator: new Authenticator({
      tokens,
      secrets: db.secrets,
      region,
      domains: settings.DOMAINS,
      version2: settings.SIGNATURE_V2 ? VERSION_2 : undefined,
      now,
    }),
    authority,
    inbox: new Inbox(() => tokens.ring, now),
    authorizer: new Authorizer(revocation, authority),
    corsRules: (name, defer) => current.corsRules(name, defer),
    management,
    providers: new Providers(now),
    roleAuthority,
    sessionRate: new SessionRate(settings.SESSIONS_PER_MINUTE, now),
    revocation,
    uploadLifetime: settings.UPLOAD_DAYS * DAY,
    adminToken: settings.ADMIN_TOKEN,
    auditsDataRequests: settings.AUDIT_DATA_REQUESTS,
    domains: settings.DOMAINS,
    hosts: settings.HOSTS,
    sessionSeconds: settings.SESSION_SECONDS,
    db,
    feed,
    log,
    now,
    region,
    evaluator,
    store,
    tokens,
  };
}

const STORE_CHECK_PATIENCE = 2 * SECOND;

export interface ValidatorPlatform extends ProcessFacts {
  readonly store: ObjectStore;
  readonly now: Clock;
  readonly log: Log;
  readonly fetch?: IssuerLink["fetch"];
}

export interface ValidatorServices extends DataServices, CorsServices, AuditSettings, Oversight {
  readonly tokens: TokenOpener;
  readonly feed: ChangeFeed;
  readonly issuer: IssuerClient;
  readonly storeCheck: StoreCheck;
}

/** Wires a validator's parts together. It does no I/O. */
export function createValidatorServices(settings: ValidatorSettings, platform: ValidatorPlatform): ValidatorServices {
  const { store, now, log, fetch } = platform;
  const oversight = createOversight(settings, platform);
  const { REGION: region, DOMAINS: domains, HOSTS: hosts } = settings;
  const tokens = new TokenOpener(settings.SEALING_KEYS);
  const issuer = new IssuerClient({ url: settings.ISSUER_URL, sealingKeys: () => tokens.ring, now, fetch });
  const storeCheck = new StoreCheck(issuer, store, log, { domains, hosts });

  // The store is checked along with the feed, which the first session waits for anyway. A store that hangs must not
  // pass for an outage of the feed.
  async function readPage(position: FeedPosition, onProgress: () => void): Promise<FeedPage> {
    const checked = endsWithin(storeCheck.run(), STORE_CHECK_PATIENCE);
    const page = await issuer.feedPage(position, onProgress);
    await checked;
    return page;
  }
  const { FAIL_CLOSED: failClosed, OUTAGE_SECONDS: outageSeconds } = settings;
  const feed = new ChangeFeed({ readPage, failClosed, outageSeconds, now, log });
  const authority = new IssuerAuthority(issuer, feed, now);
  return {
    ...oversight,
    authenticator: new Authenticator({ tokens, region, domains, now }),
    authorizer: new Authorizer(new RevocationCheck(feed, oversight.metrics.countingReviews(authority)), authority),
    corsRules: (name, defer) => authority.corsRules(name, defer),
    uploadLifetime: settings.UPLOAD_DAYS * DAY,
    auditsDataRequests: settings.AUDIT_DATA_REQUESTS,
    domains,
    feed,
    hosts,
    issuer,
    log,
    now,
    region,
    store,
    storeCheck,
    tokens,
  };
}
