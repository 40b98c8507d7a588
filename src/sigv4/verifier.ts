import { isSameDigest } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import { HmacKey } from "../base/hmac-key.ts";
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

/** Checks signatures. It remembers signing keys, which take four HMACs to derive, and never a verdict. */
export class SignatureVerifier {
  /** For the scope that each secret was last used with. An entry goes when its session or key leaves its own cache. */
  readonly #signingKeys = new WeakMap<Secret, { readonly scope: CredentialScope; readonly key: HmacKey }>();

  verify(message: SignedMessage, secret: Secret): boolean {
    const { headers, signature } = message;
    return this.#judge(signature.scope, secret, (key) => {
      const fits = (reading: SignedMessage) => matchesCanonical(reading, key) || matchesAsSent(reading, key);
      const fitsWith = (others: SignedMessage["headers"]) => fits({ ...message, headers: others });
      return fits(message) || matchesRejoined(headers, signature.signedHeaders, fitsWith);
    });
  }

  /** A form signs the text of its policy, and nothing else. */
  verifyText(text: string, { scope, value }: Signature, secret: Secret): boolean {
    return this.#judge(scope, secret, (key) => isSameDigest(key.macHex(text), value));
  }

  /** For the chunks of a request whose own signature has been verified. */
  chainFrom(seed: Signature, secret: Secret): SignatureChain {
    return new SignatureChain(seed, this.#cached(seed.scope, secret) ?? derive(seed.scope, secret));
  }

  #judge(scope: CredentialScope, secret: Secret, isValid: (signingKey: HmacKey) => boolean): boolean {
    const cached = this.#cached(scope, secret);
    const signingKey = cached ?? derive(scope, secret);
    const valid = isValid(signingKey);
    // Only someone who holds a secret gets a place in the cache.
    if (valid && !cached)
      this.#signingKeys.set(secret, { scope: { ...scope, region: detached(scope.region) }, key: signingKey });
    return valid;
  }

  #cached(scope: CredentialScope, secret: Secret): HmacKey | undefined {
    const known = this.#signingKeys.get(secret);
    return known && isSameScope(known.scope, scope) ? known.key : undefined;
  }
}

function derive(scope: CredentialScope, secret: Secret): HmacKey {
  return new HmacKey(deriveSigningKey(secret, scope));
}

function isSameScope(one: CredentialScope, other: CredentialScope): boolean {
  return one.date === other.date && one.region === other.region && one.service === other.service;
}

function matchesCanonical(message: SignedMessage, signingKey: HmacKey): boolean {
  const { path, parameters } = message.target;
  return matches(message, canonicalPath(path), canonicalQuery(parameters), signingKey);
}

/**
 * curl 7.88 signs the path and query exactly as typed. Accepting that is safe: a target and its canonical form
 * decode to the same key and parameters, so the text that was signed still has only one meaning.
 */
function matchesAsSent(message: SignedMessage, signingKey: HmacKey): boolean {
  const { path, query } = message.target;
  return message.signature.place === "header" && matches(message, path, query, signingKey);
}

function matches(message: SignedMessage, path: string, query: string, signingKey: HmacKey): boolean {
  const { method, headers, payloadHash } = message;
  const { signedHeaders, signedAt, scope, value } = message.signature;
  const canonical = canonicalRequest({ method, path, query, headers, signedHeaders, payloadHash });
  return isSameDigest(signingKey.macHex(stringToSign(signedAt, scope, canonical)), value);
}

// SigV4 joins the values of a repeated header by ",". Workers, like many proxies, join them by ", ", and then nobody
// can tell two headers "a" and "b" from one header "a, b". So a signature over "a,b" may be taken for "a, b" only where
// both lead to the same result.

type Headers = RawRequest["headers"];

const EVERY_JOINT = /, /g;

/** The joints that mean nothing to us, and that never reach a stored value. */
const LIST_SEPARATORS: ReadonlyMap<string, RegExp> = new Map([
  ["accept-encoding", EVERY_JOINT],
  ["x-amz-object-attributes", EVERY_JOINT],
  ["x-amz-optional-object-attributes", EVERY_JOINT],
  // `aws-chunked` is dropped with its joint before the other codings are stored.
  ["content-encoding", /(?<=^aws-chunked), |, (?=aws-chunked$)/g],
]);

/** Each guess costs a signature check, and anyone can send a request that fails. */
const MOST_SINGLE_GUESSES = 3;

/**
 * For a signature that does not match the headers as they arrived. Tells whether it matches once the harmless joints
 * are undone. If it matches only with others undone, this throws the refusal that says how to mend the request.
 */
export function matchesRejoined(
  headers: Headers,
  signedHeaders: readonly string[],
  matches: (headers: Headers) => boolean,
): boolean {
  const hasJoint = (among: Headers) => (name: string) => among.get(name)?.includes(", ");
  const harmless = signedHeaders.filter(hasJoint(headers)).filter((name) => LIST_SEPARATORS.has(name));
  const equivalent = rejoin(headers, harmless, (name) => LIST_SEPARATORS.get(name));
  if (harmless.length > 0 && matches(equivalent)) return true;

  const suspects = signedHeaders.filter(hasJoint(equivalent));
  const guesses = suspects.slice(0, MOST_SINGLE_GUESSES).map((name) => [name]);
  if (suspects.length > 1) guesses.push(suspects);
  const repeated = guesses.find((names) => matches(rejoin(equivalent, names, () => EVERY_JOINT)));
  if (!repeated) return false;
  throw new ServiceError(
    "SignatureDoesNotMatch",
    `The values of ${repeated.join(" and ")} were signed joined by "," and arrived joined by ", ", as those of a ` +
      'repeated header do on Cloudflare Workers. Send each header once, with its values joined by ",".',
  );
}

function rejoin(headers: Headers, names: readonly string[], jointsOf: (name: string) => RegExp | undefined): Headers {
  const rejoined = new Map(headers);
  for (const name of names) {
    const [value, joints] = [headers.get(name), jointsOf(name)];
    if (value && joints) rejoined.set(name, value.replace(joints, ","));
  }
  return rejoined;
}
