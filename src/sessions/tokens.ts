import { LRUCache } from "lru-cache";
import { randomBytes } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import type { KeyRing } from "../base/key-ring.ts";
import { NONCE_BYTES, openToken, sealToken } from "../token/seal.ts";
import type { Session } from "../token/session.ts";

const CACHED_TOKENS = 10_000;
const CACHED_CHARACTERS = 400 * CACHED_TOKENS;

/** Seals and opens tokens. The cache saves the decryption and nothing else: expiry and revocation are checked after. */
export class Tokens {
  #ring: KeyRing;
  readonly #opened = new LRUCache<string, Session>({
    max: CACHED_TOKENS,
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: (_session, token) => token.length,
  });

  constructor(sealingKeys: KeyRing) {
    this.#ring = sealingKeys;
  }

  get ring(): KeyRing {
    return this.#ring;
  }

  /** Takes another ring. The cache goes too, or a token under a key that has left would go on opening. */
  useRing(sealingKeys: KeyRing): void {
    this.#ring = sealingKeys;
    this.#opened.clear();
  }

  seal(session: Session): string {
    return sealToken(session, this.#ring, randomBytes(NONCE_BYTES));
  }

  /** Opens the token that was issued together with this access key id. */
  open(token: string, accessKeyId: string): Session {
    const session = this.#opened.get(token) ?? this.#openAndRemember(token);
    if (session.accessKeyId !== accessKeyId) throw invalidToken("it belongs to another access key id");
    return session;
  }

  #openAndRemember(token: string): Session {
    const opened = openToken(token, this.#ring);
    if ("failedAt" in opened) throw invalidToken(`it failed at the stage "${opened.failedAt}"`);
    this.#opened.set(token, opened.session);
    return opened.session;
  }
}

function invalidToken(cause: string): ServiceError {
  return new ServiceError("InvalidToken", "The session token is malformed or otherwise invalid.", { cause });
}
