// Finds, fetches and caches the public keys of OIDC providers. jose picks and imports the keys, but its
// `createRemoteJWKSet` is not used, because anyone can send a token and it would not limit the fetches that follow.
// It does not pause after a fetch that failed, and on Workers each concurrent request makes a fetch of its own. It also
// does not fetch again when a key has been replaced under the same id, and it cannot be given our clock.
import { createLocalJWKSet, type JSONWebKeySet, type JWTVerifyGetKey } from "jose";
import { LRUCache } from "lru-cache";
import * as v from "valibot";
import { ServiceError } from "../base/errors.ts";
import { readUpTo } from "../base/http.ts";
import { type Clock, describeError } from "../base/log.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { isLoopback, isSecureUrl } from "../policy/trust.ts";
import { pause } from "./waiting.ts";

/** A key that a provider withdraws is accepted for this long at most. */
const KEYS_LIFETIME = 10 * MINUTE;
/** The wait after a failed fetch, and between fetches for unknown keys, so that callers cannot flood the provider. */
const REFETCH_INTERVAL = 5 * SECOND;
/** Requests poll for another's fetch and do not await it: on Workers, a request cannot wait for the I/O of another. */
const POLL_MILLISECONDS = 20;

export type KeySet = JWTVerifyGetKey;

interface Provider {
  known?: { readonly keys: KeySet; readonly fetchedAt: number };
  failure?: { readonly cause: string; readonly failedAt: number } | undefined;
  /** When an unknown key last led to a fetch. */
  refetchedAt?: number;
  fetchingSince?: number | undefined;
}

/** The public keys of the OIDC providers that roles name. Only one request at a time fetches from a provider. */
export class Providers {
  readonly #now: Clock;
  readonly #providers = new LRUCache<string, Provider>({ max: 100, memoMethod: () => ({}) });

  constructor(now: Clock) {
    this.#now = now;
  }

  async keysOf(issuer: string): Promise<KeySet> {
    const provider = this.#providers.memo(issuer);
    const current = () => (this.#isWithin(KEYS_LIFETIME, provider.known?.fetchedAt) ? provider.known?.keys : undefined);
    while (!current() && this.#isFetching(provider)) await pause(POLL_MILLISECONDS);
    return current() ?? this.#fetch(issuer, provider);
  }

  /** Fetches again, for a token that no key in `tried` has signed. Gives `tried` back if it is too soon for that. */
  async newerKeysOf(issuer: string, tried: KeySet): Promise<KeySet> {
    const provider = this.#providers.memo(issuer);
    while (this.#isFetching(provider)) await pause(POLL_MILLISECONDS);
    if (provider.known && provider.known.keys !== tried) return provider.known.keys;
    if (this.#isWithin(REFETCH_INTERVAL, provider.refetchedAt)) return tried;
    provider.refetchedAt = this.#now();
    return this.#fetch(issuer, provider);
  }

  async #fetch(issuer: string, provider: Provider): Promise<KeySet> {
    const { failure } = provider;
    if (failure && this.#isWithin(REFETCH_INTERVAL, failure.failedAt)) throw providerUnreachable(failure.cause);
    const fetchedAt = this.#now();
    provider.fetchingSince = fetchedAt;
    try {
      provider.known = { keys: await discoverKeys(issuer), fetchedAt };
      provider.failure = undefined;
      return provider.known.keys;
    } catch (error) {
      provider.failure = { cause: describeError(error), failedAt: this.#now() };
      throw providerUnreachable(provider.failure.cause);
    } finally {
      provider.fetchingSince = undefined;
    }
  }

  /** A Worker's request can be cancelled in mid-fetch and never clear `fetchingSince`, so that expires by itself. */
  #isFetching({ fetchingSince }: Provider): boolean {
    return this.#isWithin(DISCOVERY_TIMEOUT + SECOND, fetchingSince);
  }

  /**
   * Whether `time` is less than `span` ago. A time in the future does not count, or setting the clock back would keep old
   * keys alive. One second is allowed for, because the clocks of a Worker's requests differ slightly.
   */
  #isWithin(span: number, time: number | undefined): boolean {
    if (time === undefined) return false;
    const age = this.#now() - time;
    return age > -SECOND && age < span;
  }
}

function providerUnreachable(cause: string): ServiceError {
  const message = "The keys of the token's issuer could not be fetched. The server's log has the cause.";
  return new ServiceError("IDPCommunicationError", message, { cause });
}

const DISCOVERY_TIMEOUT = 5 * SECOND;
const MAX_DOCUMENT_BYTES = 256 * 1024;
/** Limits the work for a token without a key id, which is tried against every key. */
const MAX_KEYS = 100;
const HEADERS = {
  // Kubernetes serves its keys only as application/jwk-set+json, and answers 406 to a request for plain JSON.
  accept: "application/json, application/jwk-set+json, */*;q=0.1",
  // A Worker sends none by itself, and firewalls turn such requests away.
  "user-agent": "bucketpass",
};

/** Other names for this machine, beyond those of `isLoopback`. A remote provider's `jwks_uri` may not use either kind. */
const ALSO_THIS_MACHINE = /(^|\.)localhost\.?$|^0\.0\.0\.0$|^\[::(ffff:(7f|0:)[\da-f:]*)?\]$/;

const Configuration = v.object({ issuer: v.string(), jwks_uri: v.pipe(v.string(), v.url()) });
const Keys = v.object({ keys: v.pipe(v.array(v.looseObject({})), v.maxLength(MAX_KEYS)) });

/** Fetches a provider's public keys, by OpenID Connect Discovery. Its errors are meant for the log, and not for the caller. */
async function discoverKeys(issuer: string) {
  const signal = AbortSignal.timeout(DISCOVERY_TIMEOUT);
  const start = new URL(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);
  const configuration = await fetchDocument(start, Configuration, signal);
  if (configuration.issuer !== issuer) throw new Error(`${start} is about the issuer ${configuration.issuer}`);

  const keysUrl = new URL(configuration.jwks_uri);
  if ((isLoopback(keysUrl) || ALSO_THIS_MACHINE.test(keysUrl.hostname)) && !isLoopback(start)) {
    throw new Error(`${start} points at this machine for its keys`);
  }
  return createLocalJWKSet((await fetchDocument(keysUrl, Keys, signal)) as JSONWebKeySet);
}

async function fetchDocument<Document>(
  url: URL,
  schema: v.GenericSchema<unknown, Document>,
  signal: AbortSignal,
): Promise<Document> {
  if (!isSecureUrl(url)) throw new Error(`${url} is not https`);
  const { status, bytes } = await download(url, signal).catch((cause: unknown) => {
    const what = signal.aborted ? `took over ${DISCOVERY_TIMEOUT / SECOND} seconds` : "could not be fetched";
    throw new Error(`${url} ${what}`, { cause });
  });
  if (status !== 200) throw new Error(`${url} answered ${status}`);
  if (!bytes) throw new Error(`${url} has over ${MAX_DOCUMENT_BYTES} bytes`);

  const result = v.safeParse(v.pipe(v.string(), v.parseJson(), schema), bytes.toString());
  if (result.success) return result.output;
  throw new Error(`${url} has a missing or faulty ${v.getDotPath(result.issues[0]) ?? "JSON object"}`);
}

async function download(url: URL, signal: AbortSignal) {
  // A redirect could lead off https, and Cloudflare's cache could keep a withdrawn key alive.
  const options = { signal, redirect: "manual", cache: "no-store", headers: HEADERS } as const;
  const { status, body } = await fetch(url, options);
  return { status, bytes: await readUpTo(body ?? [], MAX_DOCUMENT_BYTES) };
}
