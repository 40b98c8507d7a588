import { sha256Hex } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import type { Clock } from "../base/log.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { Signature } from "../sigv4/signature.ts";
import { type SqlDatabase, sql } from "./sql.ts";

/** A signature is valid for 15 minutes before and after its date. The other 5 minutes allow for clock skew. */
const REMEMBERED_FOR = 35 * MINUTE;

/**
 * A signature's date is in whole seconds, so a client that repeats a request within a second sends the same signature.
 */
const SAME_SECOND = 1.5 * SECOND;

/** What the server knows about when a request was signed. */
interface SigningTime {
  /** The latest time at which the request can have been signed. Its sender cannot have known of any later change. */
  readonly latestSigningTime: number;
  /** The same signature was received before, too long ago for this to be a second request within the same second. */
  readonly isReplay: boolean;
}

/**
 * Signature Version 4 has no nonce, so anyone who sees a signed request can replay it. The signatures of requests that
 * manage keys, users, buckets and policies are recorded here, so that a replay cannot restore a permission that has
 * since been removed.
 */
export class SignedCalls {
  readonly #database: SqlDatabase;
  readonly #now: Clock;

  constructor(database: SqlDatabase, now: Clock) {
    this.#database = database;
    this.#now = now;
  }

  async note({ value, signedAt }: Signature): Promise<SigningTime> {
    const now = this.#now();
    const digest = sha256Hex(value.toLowerCase());
    const [earlier] = await this.#database.batch([
      sql`SELECT arrived_at FROM signed_calls WHERE digest = ${digest}`,
      sql`INSERT INTO signed_calls (digest, arrived_at) VALUES (${digest}, ${now}) ON CONFLICT DO NOTHING`,
      sql`DELETE FROM signed_calls WHERE arrived_at < ${now - REMEMBERED_FOR}`,
    ]);
    const [first] = earlier as { arrived_at: number }[];
    const endOfItsSecond = signedAt + SECOND - 1;
    if (!first) return { latestSigningTime: endOfItsSecond, isReplay: false };
    return {
      latestSigningTime: Math.min(endOfItsSecond, first.arrived_at - 1),
      isReplay: now - first.arrived_at > SAME_SECOND,
    };
  }
}

export function alreadyReceived(): ServiceError {
  const message =
    "This signed call has been received before, and a replay is not allowed to change anything. Sign it again.";
  return new ServiceError("AccessDenied", message);
}
