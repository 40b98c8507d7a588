import { createLocalJWKSet, type JSONWebKeySet } from "jose";
import * as v from "valibot";
import { readUpTo } from "../base/http.ts";
import { SECOND } from "../base/time.ts";
import { isLoopback, isProtected } from "../policy/trust.ts";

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
  if (!isProtected(url)) throw new Error(`${url} is not https`);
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
