import { hmacSha256Hex, isSameDigest } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import type { RawRequest } from "../base/http.ts";
import { detached } from "../base/memo.ts";
import type { Secret } from "../base/secret.ts";
import type { Target } from "../base/target.ts";
import { SignatureChain } from "./chunks.ts";
import { canonicalPath, canonicalQuery, canonicalRequest, deriveSigningKey, stringToSign } from "./sign.ts";
import type { CredentialScope, Signature } from "./signature.ts";

export interface SignedMessage {
  readonly method: string;
  readonly target: Target;
  readonly headers: RawRequest["headers"];
  readonly payloadHash: string;
  readonly signature: Signature;
}

/** Checks signatures. It caches signing keys, which take four HMACs to derive, but never the result of a check. */
export class SignatureVerifier {
  /** One key for each secret, for the scope that it last signed with. An entry lasts as long as its `Secret` object. */
  readonly #signingKeys = new WeakMap<Secret, { readonly scope: CredentialScope; readonly key: Uint8Array }>();

  verify(message: SignedMessage, secret: Secret): boolean {
    const { headers, signature } = message;
    return this.#withSigningKey(signature.scope, secret, (key) => {
      const fits = (variant: SignedMessage) => matchesCanonical(variant, key) || matchesAsSent(variant, key);
      const fitsWith = (others: SignedMessage["headers"]) => fits({ ...message, headers: others });
      return fits(message) || matchesRejoined(headers, signature.signedHeaders, fitsWith);
    });
  }

  /** A form signs the text of its policy, and nothing else. */
  verifyText(text: string, { scope, value }: Signature, secret: Secret): boolean {
    return this.#withSigningKey(scope, secret, (key) => isSameDigest(hmacSha256Hex(key, text), value));
  }

  /** For the chunks of a request whose own signature has been verified. */
  chainFrom(seed: Signature, secret: Secret): SignatureChain {
    return new SignatureChain(seed, this.#cached(seed.scope, secret) ?? deriveSigningKey(secret, seed.scope));
  }

  #withSigningKey(scope: CredentialScope, secret: Secret, isValid: (signingKey: Uint8Array) => boolean): boolean {
    const cached = this.#cached(scope, secret);
    const signingKey = cached ?? deriveSigningKey(secret, scope);
    const valid = isValid(signingKey);
    // A wrong signature caches nothing, so a stranger cannot displace a client's key.
    if (valid && !cached) {
      this.#signingKeys.set(secret, { scope: { ...scope, region: detached(scope.region) }, key: signingKey });
    }
    return valid;
  }

  #cached(scope: CredentialScope, secret: Secret): Uint8Array | undefined {
    const known = this.#signingKeys.get(secret);
    return known && isSameScope(known.scope, scope) ? known.key : undefined;
  }
}

function isSameScope(one: CredentialScope, other: CredentialScope): boolean {
  return one.date === other.date && one.region === other.region && one.service === other.service;
}

function matchesCanonical(message: SignedMessage, signingKey: Uint8Array): boolean {
  const { path, parameters } = message.target;
  return matches(message, canonicalPath(path), canonicalQuery(parameters), signingKey);
}

/**
 * curl 7.88 signs the path and query exactly as typed. Accepting that is safe: a target and its canonical form
 * decode to the same key and parameters, so the text that was signed still has only one meaning.
 */
function matchesAsSent(message: SignedMessage, signingKey: Uint8Array): boolean {
  const { path, query } = message.target;
  return message.signature.place === "header" && matches(message, path, query, signingKey);
}

function matches(message: SignedMessage, path: string, query: string, signingKey: Uint8Array): boolean {
  const { method, headers, payloadHash } = message;
  const { signedHeaders, signedAt, scope, value } = message.signature;
  const canonical = canonicalRequest({ method, path, query, headers, signedHeaders, payloadHash });
  return isSameDigest(hmacSha256Hex(signingKey, stringToSign(signedAt, scope, canonical)), value);
}

// SigV4 joins the values of a repeated header by ",". Workers, like many proxies, join them by ", ", and then nobody
// can tell two headers "a" and "b" from one header "a, b". So a signature over "a,b" may be taken for "a, b" only where
// both lead to the same result.

type Headers = RawRequest["headers"];

const COMMA_AND_SPACE = /, /g;

/** By header, the places where ", " and "," mean the same to us and never become part of a stored value. */
const LIST_SEPARATORS: ReadonlyMap<string, RegExp> = new Map([
  ["accept-encoding", COMMA_AND_SPACE],
  ["x-amz-object-attributes", COMMA_AND_SPACE],
  ["x-amz-optional-object-attributes", COMMA_AND_SPACE],
  // `aws-chunked` is removed with its separator before the other codings are stored.
  ["content-encoding", /(?<=^aws-chunked), |, (?=aws-chunked$)/g],
]);

/** How many headers are tried one by one. Each try costs a signature check, and anyone can send a request that fails. */
const MAX_SINGLE_GUESSES = 3;

/**
 * Checks again a signature that does not match the headers as they arrived, with ", " turned back into "," where that
 * is safe. If it would match only with other headers changed too, this throws an error that names those headers.
 */
export function matchesRejoined(
  headers: Headers,
  signedHeaders: readonly string[],
  matches: (headers: Headers) => boolean,
): boolean {
  const hasSeparator = (among: Headers) => (name: string) => among.get(name)?.includes(", ");
  const harmless = signedHeaders.filter(hasSeparator(headers)).filter((name) => LIST_SEPARATORS.has(name));
  const equivalent = rejoin(headers, harmless, (name) => LIST_SEPARATORS.get(name));
  if (harmless.length > 0 && matches(equivalent)) return true;

  const suspects = signedHeaders.filter(hasSeparator(equivalent));
  const guesses = suspects.slice(0, MAX_SINGLE_GUESSES).map((name) => [name]);
  if (suspects.length > 1) guesses.push(suspects);
  const repeated = guesses.find((names) => matches(rejoin(equivalent, names, () => COMMA_AND_SPACE)));
  if (!repeated) return false;
  throw new ServiceError(
    "SignatureDoesNotMatch",
    `The values of ${repeated.join(" and ")} were signed joined by "," and arrived joined by ", ", as those of a ` +
      'repeated header do on Cloudflare Workers. Send each header once, with its values joined by ",".',
  );
}

function rejoin(
  headers: Headers,
  names: readonly string[],
  separatorsOf: (name: string) => RegExp | undefined,
): Headers {
  const rejoined = new Map(headers);
  for (const name of names) {
    const [value, separators] = [headers.get(name), separatorsOf(name)];
    if (value && separators) rejoined.set(name, value.replace(separators, ","));
  }
  return rejoined;
}
