import { Authenticator } from "../auth/authenticate.ts";
import type { Authority } from "../auth/authority.ts";
import { Authorizer } from "../auth/authorize.ts";
import { ChangeFeed } from "../auth/feed.ts";
import { denied } from "../auth/scope.ts";
import { Standing } from "../auth/standing.ts";
import { TokenOpener } from "../auth/tokens.ts";
import type { ServiceError } from "../base/errors.ts";
import type { KeyRing } from "../base/key-ring.ts";
import { readRing } from "../base/key-ring-text.ts";
import type { Clock, Log } from "../base/log.ts";
import { maskCredentials } from "../base/mask.ts";
import { IssuerAuthority } from "../relay/issuer-authority.ts";
import { IssuerClient } from "../relay/issuer-client.ts";
import { findBucketHost, readBareHost } from "../s3/hosts.ts";
import type { FeedPosition } from "../token/change.ts";
import type { ValidatorOptions } from "./validator-types.ts";

const OPTIONS = [
  "sealingKeys",
  "issuerUrl",
  "failClosed",
  "outageSeconds",
  "domains",
  "hosts",
  "region",
  "now",
  "fetch",
  "log",
];

/** With an empty feed, one question is left: that of a session which was opened in order to create its bucket. */
const unborn = () => Promise.reject(denied("The session is older than its bucket. Open a new one."));
const NO_ISSUER: Authority = {
  review: unborn,
  keyAccess: unborn,
  publicAccess: unborn,
  kmsKey: unborn,
  stillExists: unborn,
};

export interface Checks {
  readonly authenticator: Authenticator;
  readonly authorizer: Authorizer;
  readonly domains: readonly string[];
  readonly hosts: readonly string[] | undefined;
  readonly now: Clock;
  readonly log: Log;
}

/** Wires the server's own checks together, without a directory. It does no I/O. */
export function createChecks(options: ValidatorOptions): Checks {
  checkOptions(options);
  const {
    issuerUrl,
    failClosed = false,
    outageSeconds,
    region,
    fetch,
    now = () => Date.now(),
    log: write = console.warn,
  } = options;
  const domains = [...(options.domains ?? []), "localhost"];
  const hosts = hostsOf(options.hosts, domains);
  const log: Log = (event, fields) => write(event, maskCredentials(fields));
  const ring = ringOf(options.sealingKeys);

  const issuer = issuerUrl ? new IssuerClient({ url: issuerUrl, sealingKeys: () => ring, now, fetch }) : undefined;
  const readPage = async (position: FeedPosition, onProgress: () => void) =>
    issuer?.feedPage(position, onProgress) ?? { changes: [], more: false };
  const feed = new ChangeFeed({ readPage, failClosed, outageSeconds, now, log });
  const authority = issuer ? new IssuerAuthority(issuer, feed, now) : NO_ISSUER;

  const tokens = new TokenOpener(ring);
  const secrets = { findUsable: () => Promise.reject(sessionsOnly("has a long-lived key")), noteUse() {} };
  const authenticator = new Authenticator({ tokens, secrets, region, domains, now });
  return {
    authenticator,
    authorizer: new Authorizer(new Standing(feed, authority), authority),
    domains,
    hosts,
    now,
    log,
  };
}

export function sessionsOnly(fault: string): ServiceError {
  return denied(`Only sessions are accepted here, and this request ${fault}.`);
}

/** An option that is misspelt or empty would turn revocation off without a word. */
function checkOptions(options: ValidatorOptions): void {
  const { issuerUrl, failClosed, outageSeconds, domains = [] } = options;
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown) throw new TypeError(`${unknown} is not an option.`);
  if (issuerUrl !== undefined && !(/^https?:\/\/[^/?#@]+\/?$/.test(issuerUrl) && URL.canParse(issuerUrl))) {
    throw new TypeError("issuerUrl must be an origin, such as https://issuer.example.com.");
  }
  if (failClosed && !issuerUrl) throw new TypeError("failClosed needs issuerUrl.");
  if (outageSeconds !== undefined) {
    if (!issuerUrl) throw new TypeError("outageSeconds needs issuerUrl.");
    if (!Number.isInteger(outageSeconds) || outageSeconds < 0) {
      throw new TypeError("outageSeconds must be a whole number, 0 or more.");
    }
  }
  if (!Array.isArray(domains) || !domains.every((domain) => /^([a-z0-9-]+\.)*[a-z][a-z0-9-]*$/.test(domain))) {
    throw new TypeError("domains must list lower-case host names, such as s3.example.com.");
  }
}

function hostsOf(given: ValidatorOptions["hosts"], domains: readonly string[]): string[] | undefined {
  if (given === undefined) return undefined;
  const hosts = Array.isArray(given) ? given.map((host) => (typeof host === "string" && readBareHost(host)) || "") : [];
  if (hosts.length === 0 || hosts.includes("")) {
    throw new TypeError("hosts must list host names or IP addresses without ports, such as s3.example.com.");
  }
  const taken = findBucketHost(hosts, domains);
  if (taken) throw new TypeError(`hosts lists ${taken}, a bucket's host. Take it off, or add it to domains too.`);
  return hosts;
}

function ringOf(sealingKeys: string | undefined): KeyRing {
  const ring = readRing(typeof sealingKeys === "string" ? sealingKeys : "");
  if (typeof ring !== "string") return ring;
  throw new TypeError(`sealingKeys ${ring}.`);
}
