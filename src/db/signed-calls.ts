import { sha256Hex } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import type { Clock } from "../base/log.ts";
import { MINUTE, SECOND } from "../base/time.ts";
import type { Signature } from "../sigv4/signature.ts";
import { type SqlDatabase, sql } from "./sql.ts";

/** A signature holds for 15 minutes on either side of its date. The rest is for machines whose clocks differ. */
const REMEMBERED_FOR = 35 * MINUTE;

/** A signature's date has whole seconds, so a client that makes one call twice in a second signs both alike. */
const SAME_SECOND = 1.5 * SECOND;

/** What is known of when a signed call was made. */
export interface Arrival {
  /** The call existed by this time, so it was made without knowledge of any later change. */
  readonly signedBy: number;
  /** Its signature came before, and too long ago for this to be a second call. */
  readonly isReplay: boolean;
}

/**
 * Signature Version 4 has no nonce, so whoever sees a signed call can send it again. Calls that manage keys, users,
 * buckets and policies are remembered here, so that a replay cannot bring back a right that was taken away since.
 */
export class SignedCalls {
  readonly #database: SqlDatabase;
  readonly #now: Clock;

  constructor(database: SqlDatabase, now: Clock) {
    this.#database = database;
    this.#now = now;
  }

  async note({ value, signedAt }: Signature): Promise<Arrival> {
    const now = this.#now();
    const digest = sha256Hex(value.toLowerCase());
    const [earlier] = await this.#database.batch([
      sql`SELECT arrived_at FROM signed_calls WHERE digest = ${digest}`,
      sql`INSERT INTO signed_calls (digest, arrived_at) VALUES (${digest}, ${now}) ON CONFLICT DO NOTHING`,
      sql`DELETE FROM signed_calls WHERE arrived_at < ${now - REMEMBERED_FOR}`,
    ]);
    const [first] = earlier as { arrived_at: number }[];
    const endOfItsSecond = signedAt + SECOND - 1;
    if (!first) return { signedBy: endOfItsSecond, isReplay: false };
    return { signedBy: Math.min(endOfItsSecond, first.arrived_at - 1), isReplay: now - first.arrived_at > SAME_SECOND };
  }
}

export function alreadyReceived(): ServiceError {
  const message = "This signed call has been received before, and a repeat of it may change nothing. Sign it anew.";
  return new ServiceError("AccessDenied", message);
}
