import { createLocalJWKSet, type JSONWebKeySet, type JWTVerifyGetKey } from "jose";
import { LRUCache } from "lru-cache";
import * as v from "valibot";
import { ServiceError } from "../base/errors.ts";
import { readUpTo } from "../base/http.ts";
import { type Clock, describeError } from "../base/log.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import { isLoopback, isSecureUrl } from "../policy/trust.ts";

/** A key that a provider withdraws counts for this long at most. */
const KEYS_LIFETIME = 10 * MINUTE;
/** Anyone can send a token with an unknown key, and must not turn that into a flood for the provider. */
const PAUSE = 5 * SECOND;
const POLL_MILLISECONDS = 20;

export type KeySet = JWTVerifyGetKey;

interface Provider {
  known?: { readonly keys: KeySet; readonly fetchedAt: number };
  failure?: { readonly cause: string; readonly failedAt: number } | undefined;
  /** When an unknown key last led to a fetch. */
  doubtedAt?: number;
  fetchingSince?: number | undefined;
}

/** The public keys of the OIDC providers that roles name. Each provider is asked by one request at a time. */
export class Providers {
  readonly #now: Clock;
  readonly #providers = new LRUCache<string, Provider>({ max: 100, memoMethod: () => ({}) });

  constructor(now: Clock) {
    this.#now = now;
  }

  async keysOf(issuer: string): Promise<KeySet> {
    const provider = this.#providers.memo(issuer);
    const current = () => (this.#isWithin(KEYS_LIFETIME, provider.known?.fetchedAt) ? provider.known?.keys : undefined);
    while (!current() && this.#isFetching(provider)) await pause();
    return current() ?? this.#fetch(issuer, provider);
  }

  /** For a token that none of `tried` has signed. Gives those same keys if it is too soon to ask again. */
  async newerKeysOf(issuer: string, tried: KeySet): Promise<KeySet> {
    const provider = this.#providers.memo(issuer);
    while (this.#isFetching(provider)) await pause();
    if (provider.known && provider.known.keys !== tried) return provider.known.keys;
    if (this.#isWithin(PAUSE, provider.doubtedAt)) return tried;
    provider.doubtedAt = this.#now();
    return this.#fetch(issuer, provider);
  }

  async #fetch(issuer: string, provider: Provider): Promise<KeySet> {
    const { failure } = provider;
    if (failure && this.#isWithin(PAUSE, failure.failedAt)) throw outOfReach(failure.cause);
    const fetchedAt = this.#now();
    provider.fetchingSince = fetchedAt;
    try {
      provider.known = { keys: await discoverKeys(issuer), fetchedAt };
      provider.failure = undefined;
      return provider.known.keys;
    } catch (error) {
      provider.failure = { cause: describeError(error), failedAt: this.#now() };
      throw outOfReach(provider.failure.cause);
    } finally {
      provider.fetchingSince = undefined;
    }
  }

  /** A Worker's request can be dropped in mid-fetch, so the mark ends by itself. */
  #isFetching({ fetchingSince }: Provider): boolean {
    return this.#isWithin(DISCOVERY_TIMEOUT + SECOND, fetchingSince);
  }

  /** A clock that was set back must not make something old look new. A Worker's requests may differ by a moment. */
  #isWithin(span: number, time: number | undefined): boolean {
    if (time === undefined) return false;
    const age = this.#now() - time;
    return age > -SECOND && age < span;
  }
}

/** Others wait by polling and not on a promise: on Workers, one request cannot wait for the I/O of another. */
function pause(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
}

function outOfReach(cause: string): ServiceError {
  const message = "The keys of the token's issuer could not be fetched. The server's log has the cause.";
  return new ServiceError("IDPCommunicationError", message, { cause });
}

export const DISCOVERY_TIMEOUT = 5 * SECOND;
const MAX_DOCUMENT_BYTES = 256 * 1024;
/** A token without a key id is tried against each. */
const MAX_KEYS = 100;
const HEADERS = {
  // Kubernetes serves its keys as a key set's own type alone, and answers 406 to a request for plain JSON.
  accept: "application/json, application/jwk-set+json, */*;q=0.1",
  // A Worker sends none by itself, and firewalls turn such requests away.
  "user-agent": "bucketpass",
};

/** Host names that lead here as well, but are not trusted to, as those of `isLoopback` are. */
const ALSO_THIS_MACHINE = /(^|\.)localhost\.?$|^0\.0\.0\.0$|^\[::(ffff:(7f|0:)[\da-f:]*)?\]$/;

const Configuration = v.object({ issuer: v.string(), jwks_uri: v.pipe(v.string(), v.url()) });
const Keys = v.object({ keys: v.pipe(v.array(v.looseObject({})), v.maxLength(MAX_KEYS)) });

/** Fetches a provider's public keys, by OpenID Connect Discovery. What it throws is for the log. */
export async function discoverKeys(issuer: string) {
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
