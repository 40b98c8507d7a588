import { Authenticator } from "../auth/authenticate.ts";
import { Authorizer } from "../auth/authorize.ts";
import { ChangeFeed } from "../auth/feed.ts";
import { Standing } from "../auth/standing.ts";
import { TokenOpener } from "../auth/tokens.ts";
import { endsWithin } from "../auth/waiting.ts";
import type { Clock, Log } from "../base/log.ts";
import { DAY, SECOND } from "../base/time.ts";
import type { CorsServices } from "../gateway/cors.ts";
import type { DataServices } from "../gateway/gateway.ts";
import { IssuerAuthority } from "../relay/issuer-authority.ts";
import { IssuerClient, type IssuerLink } from "../relay/issuer-client.ts";
import { StoreCheck } from "../relay/store-mark.ts";
import type { ValidatorSettings } from "../settings/validator.ts";
import type { ObjectStore } from "../storage/store.ts";
import type { FeedPage, FeedPosition } from "../token/change.ts";
import type { AuditSettings } from "./answer.ts";
import { createOversight, type Oversight, type ProcessFacts } from "./oversight.ts";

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
    authorizer: new Authorizer(new Standing(feed, oversight.metrics.countingReviews(authority)), authority),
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
