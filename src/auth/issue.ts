import { LRUCache } from "lru-cache";
import { newAccessKeyId, newSecretKey, SESSION_KEY_PREFIX } from "../base/crypto.ts";
import { slowDown } from "../base/errors.ts";
import type { Clock } from "../base/log.ts";
import { Secret } from "../base/secret.ts";
import { floorToSecond, MINUTE, SECOND } from "../base/time.ts";
import type { AccessKey } from "../db/keys.ts";
import type { Scope } from "../token/scope.ts";
import { scopeOf } from "../token/scope.ts";
import { type AssumedRole, NO_USER, type RequestFacts, type Session } from "../token/session.ts";
import type { Caller } from "./authenticate.ts";
import { type Authorized, notSigned } from "./authorize.ts";
import { denied, isAutomatic, readRequestedScope } from "./scope.ts";

/** Each ancestor travels in the token, so that revoking it reaches all that came from it. */
const MAX_ANCESTORS = 4;

/** What a new session comes from. A web identity has no key. */
interface Origin {
  readonly key: AccessKey | undefined;
  readonly facts: RequestFacts;
  /** The revision that the database had before the scope was granted. */
  readonly revision: number;
}

/** The session that an authorized CreateSession request gets. It never outlives the key or session that asks. */
export function issueSession({ request, caller, scope }: Authorized, seconds: number, now: number): Session {
  const requested = readRequestedScope(request);
  const choseEncryption = requested.encryption.algorithm !== undefined;
  const expiry = now + seconds * SECOND;
  if (caller.kind === "anonymous") throw notSigned();
  if (caller.kind === "session") return derive(caller.session, scope, expiry, choseEncryption);
  return { ...firstSession(scope, caller, expiry), automatic: isAutomatic(requested), choseEncryption };
}

export function issueRoleSession(role: AssumedRole, scope: Scope, origin: Origin): Session {
  return { ...firstSession(scope, origin, origin.facts.time + role.seconds * SECOND), role };
}

function firstSession(scope: Scope, { key, facts, revision }: Origin, expiry: number): Session {
  return {
    ...scopeOf(scope),
    ...newKeyPair(),
    expiresAt: floorToSecond(Math.min(expiry, key?.expiresAt ?? expiry)),
    revision,
    automatic: false,
    choseEncryption: false,
    parentKeyId: key?.id ?? "",
    user: key?.owner ?? NO_USER,
    ancestors: [],
    judged: { mode: scope.mode, prefix: scope.prefix, facts },
  };
}

/** It keeps its parent's revision, so whatever has happened to the parent since then has happened to it too. */
function derive(parent: Session, scope: Scope, expiry: number, choseEncryption: boolean): Session {
  const ancestors = [...parent.ancestors, parent.accessKeyId];
  if (ancestors.length > MAX_ANCESTORS) {
    throw denied(`A session can be derived from another ${MAX_ANCESTORS} times over at most.`);
  }
  return {
    ...parent,
    ...scopeOf(scope),
    ...newKeyPair(),
    expiresAt: floorToSecond(Math.min(expiry, parent.expiresAt)),
    automatic: false,
    choseEncryption: parent.choseEncryption || choseEncryption,
    ancestors,
  };
}

function newKeyPair(): Pick<Session, "accessKeyId" | "secret"> {
  return { accessKeyId: newAccessKeyId(SESSION_KEY_PREFIX), secret: new Secret(newSecretKey()) };
}

const REMEMBERED_KEYS = 50_000;

/**
 * Bounds how many sessions one key opens, as a token bucket. The JavaScript SDK keeps a failed CreateSession for the
 * life of its client, so a whole minute's share may come at once, as when a fleet starts.
 */
export class SessionRate {
  readonly #perMinute: number | undefined;
  readonly #now: Clock;
  // By size, since `max` would set aside room for all entries even while there is no limit.
  readonly #shares = new LRUCache<string, { left: number; at: number }>({
    maxSize: REMEMBERED_KEYS,
    sizeCalculation: () => 1,
  });

  constructor(perMinute: number | undefined, now: Clock) {
    this.#perMinute = perMinute;
    this.#now = now;
  }

  /** Counts one session, or throws `SlowDown`. It takes a verified caller, so no one can use up another's share. */
  count(caller: Caller): void {
    const perMinute = this.#perMinute;
    if (perMinute === undefined || caller.kind === "anonymous") return;
    // Whoever was handed a session must not be able to lock out the key that it came from.
    const id = caller.kind === "key" ? caller.key.id : (caller.session.ancestors[0] ?? caller.session.accessKeyId);
    const at = this.#now();
    const before = this.#shares.get(id) ?? { left: perMinute, at };
    const left = Math.min(perMinute, before.left + (Math.max(at - before.at, 0) * perMinute) / MINUTE);
    this.#shares.set(id, { left: left < 1 ? left : left - 1, at });
    if (left >= 1) return;
    const seconds = Math.ceil(((1 - left) * MINUTE) / perMinute / SECOND);
    throw slowDown(`One key may open ${perMinute} sessions a minute. Try again in ${seconds} s.`, seconds);
  }
}
