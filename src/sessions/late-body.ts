import { ServiceError } from "../base/errors.ts";
import type { Chunks } from "../base/http.ts";
import type { Clock } from "../base/log.ts";
import { HOUR, MINUTE, SECOND } from "../base/time.ts";
import { CHANGE_LIFETIME } from "../token/change.ts";
import type { Authenticated, Authenticator } from "./authenticate.ts";

/** A request that is done within this time ran alongside any revocation, and is not judged twice. */
const PROMPT = SECOND;

/** After this long the feed may have forgotten a revocation. The margin is for machines whose clocks differ. */
const TOO_LATE = CHANGE_LIFETIME - 30 * MINUTE;

/**
 * A caller can send a request's headers now and hold its body back for days. So that this keeps no right alive, a
 * request whose body ends late is judged again before it takes effect. Its session may have expired meanwhile: a long
 * upload is no fault, as long as the feed still remembers all that has happened since.
 */
export class LateBody {
  readonly #authenticator: Authenticator;
  readonly #now: Clock;
  readonly #startedAt: number;

  constructor(authenticator: Authenticator, now: Clock) {
    this.#authenticator = authenticator;
    this.#now = now;
    this.#startedAt = now();
  }

  /** Authentication may itself have waited for the body, in order to hash it. */
  refreshed<Call extends Authenticated>(call: Call): Call | Promise<Call> {
    return this.#isLate() ? this.#refresh(call) : call;
  }

  /** Authorizes the request now, and again when its body has ended, which is before the last bytes are let through. */
  async authorize<Call extends Authenticated, Allowed extends Call>(
    call: Call,
    authorize: (call: Call) => Promise<Allowed>,
  ): Promise<Allowed> {
    const allowed = await authorize(call);
    const { source } = allowed.payload;
    if (!source) return allowed;
    const atEnd = async () => {
      if (this.#isLate()) await authorize(await this.#refresh(call));
    };
    return { ...allowed, payload: { ...allowed.payload, source: followedBy(source, atEnd) } };
  }

  #refresh<Call extends Authenticated>(call: Call): Promise<Call> {
    const { caller } = call;
    // A derived session carries the revision of the first in its chain, and the time of that one too.
    const decidedAt = caller.kind === "session" ? caller.session.judged.facts.time : this.#startedAt;
    if (this.#now() - decidedAt > TOO_LATE) {
      const start = caller.kind === "session" ? "its session was opened" : "the request began";
      throw new ServiceError("RequestTimeout", `The body must end within ${TOO_LATE / HOUR} hours of when ${start}.`);
    }
    return this.#authenticator.refresh(call);
  }

  #isLate(): boolean {
    return this.#now() - this.#startedAt > PROMPT;
  }
}

async function* followedBy(source: Chunks, atEnd: () => Promise<void>): AsyncGenerator<Uint8Array> {
  yield* source;
  await atEnd();
}
