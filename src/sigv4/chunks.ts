import { hmacSha256Hex, isSameDigest, SHA256_OF_NOTHING, sha256Hex } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import { scopeText } from "./sign.ts";
import { ALGORITHM, type Signature, toAmzDate } from "./signature.ts";

/**
 * Verifies the signatures in one aws-chunked body, in order. Each covers the one before it, back to the request's own,
 * so no chunk can be dropped, moved or taken from another request.
 */
export class SignatureChain {
  readonly #signingKey: Uint8Array;
  readonly #timeAndScope: string;
  #previous: string;

  constructor({ signedAt, scope, value }: Signature, signingKey: Uint8Array) {
    this.#signingKey = signingKey;
    this.#timeAndScope = `${toAmzDate(signedAt)}\n${scopeText(scope)}`;
    this.#previous = value;
  }

  /** `dataHash` is the SHA-256 of the chunk's data, in hex. */
  checkChunk(dataHash: string, claimed: string): void {
    if (!this.#advance("PAYLOAD", `${SHA256_OF_NOTHING}\n${dataHash}`, claimed)) throw mismatch("a chunk");
  }

  checkTrailers(trailers: ReadonlyMap<string, string>, claimed: string): void {
    const lines = [...trailers.keys()].sort().map((name) => `${name}:${trailers.get(name)}\n`);
    if (!this.#advance("TRAILER", sha256Hex(lines.join("")), claimed)) throw mismatch("the trailer");
  }

  #advance(kind: "PAYLOAD" | "TRAILER", hashes: string, claimed: string): boolean {
    const text = [`${ALGORITHM}-${kind}`, this.#timeAndScope, this.#previous, hashes].join("\n");
    this.#previous = hmacSha256Hex(this.#signingKey, text);
    return isSameDigest(this.#previous, claimed);
  }
}

function mismatch(what: string): ServiceError {
  return new ServiceError("SignatureDoesNotMatch", `The signature of ${what} is missing or does not match.`);
}
