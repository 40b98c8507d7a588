import type { AdminServices } from "../admin/serve.ts";
import { Authenticator } from "../auth/authenticate.ts";
import { Authorizer } from "../auth/authorize.ts";
import { Current } from "../auth/current.ts";
import { DirectoryAuthority } from "../auth/directory-authority.ts";
import { ChangeFeed } from "../auth/feed.ts";
import { Management } from "../auth/management.ts";
import { Rights } from "../auth/rights.ts";
import { RoleAuthority } from "../auth/role-authority.ts";
import { SessionRate } from "../auth/session-rate.ts";
import { Standing } from "../auth/standing.ts";
import { Tokens } from "../auth/tokens.ts";
import { VERSION_2 } from "../auth/version-2.ts";
import type { Clock, Log } from "../base/log.ts";
import { DAY } from "../base/time.ts";
import type { Database } from "../db/database.ts";
import { createDirectory } from "../db/directory.ts";
import { readFeedPage } from "../db/feed-pages.ts";
import type { CorsServices } from "../gateway/cors.ts";
import type { GatewayServices } from "../gateway/gateway.ts";
import { Inbox } from "../relay/inbox.ts";
import type { CallServices } from "../relay/issuer-calls.ts";
import type { Settings } from "../settings/variables.ts";
import type { ObjectStore } from "../storage/store.ts";
import type { StsServices } from "../sts/call.ts";
import { Providers } from "../sts/providers.ts";
import { createOversight, type Oversight, type ProcessFacts } from "./oversight.ts";

/** What a platform brings. */
export interface Platform extends ProcessFacts {
  readonly database: Database;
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
  const directory = createDirectory(database, {
    masterKeys: settings.MASTER_KEYS,
    maximumKeyLife: settings.MAX_KEY_TTL,
    now,
  });

  const feed = new ChangeFeed({
    readPage: (position) => readFeedPage(directory.changes, position, now()),
    failClosed: settings.FAIL_CLOSED,
    outageSeconds: settings.OUTAGE_SECONDS,
    now,
    log,
  });
  directory.changes.onRollback((reached) => log("database.went_back", { from_revision: reached }));
  directory.changes.onChange((change) => feed.apply(change));

  const tokens = new Tokens(settings.SEALING_KEYS);
  const rights = new Rights();
  const current = new Current(feed, directory);
  const bySession = settings.SESSION_MANAGEMENT;
  const roleAuthority = new RoleAuthority(directory, rights);
  const authority = new DirectoryAuthority({ directory, current, rights, roleAuthority, bySession, now });
  const standing = new Standing(feed, oversight.metrics.countingReviews(authority));
  const management = new Management({ standing, directory, rights, bySession, now });
  return {
    ...oversight,
    authenticator: new Authenticator({
      tokens,
      secrets: directory.secrets,
      region,
      domains: settings.DOMAINS,
      version2: settings.SIGNATURE_V2 ? VERSION_2 : undefined,
      now,
    }),
    authority,
    inbox: new Inbox(() => tokens.ring, now),
    authorizer: new Authorizer(standing, authority),
    corsRules: (name, defer) => current.corsRules(name, defer),
    management,
    providers: new Providers(now),
    roleAuthority,
    sessionRate: new SessionRate(settings.SESSIONS_PER_MINUTE, now),
    standing,
    uploadLifetime: settings.UPLOAD_DAYS * DAY,
    adminToken: settings.ADMIN_TOKEN,
    auditsDataRequests: settings.AUDIT_DATA_REQUESTS,
    domains: settings.DOMAINS,
    hosts: settings.HOSTS,
    sessionSeconds: settings.SESSION_SECONDS,
    directory,
    feed,
    log,
    now,
    region,
    rights,
    store,
    tokens,
  };
}
