import { LRUCache } from "lru-cache";
import { newAccessKeyId, newSecretKey, SESSION_KEY_PREFIX } from "../base/crypto.ts";
import { ServiceError, slowDown } from "../base/errors.ts";
import type { Clock } from "../base/log.ts";
import { Secret } from "../base/secret.ts";
import { floorToSecond, MINUTE, SECOND } from "../base/time.ts";
import type { AccessKey } from "../db/keys.ts";
import { type AssumedRole, NO_USER, type RequestFacts, type Scope, type Session } from "../token/session.ts";
import type { Caller } from "./authenticate.ts";
import type { Authorized } from "./authorize.ts";
import { isAutomatic, readRequestedScope } from "./scope.ts";

/** Each ancestor travels in the token, so that revoking it reaches all that came from it. */
const MAX_ANCESTORS = 4;

/** The session that an authorized CreateSession request gets. It never outlives the key or session that asks. */
export function issueSession({ request, caller, scope }: Authorized, seconds: number, now: number): Session {
  const { accessKeyId, secret } = newKeyPair();
  const requested = readRequestedScope(request);
  const choseEncryption = requested.encryption.algorithm !== undefined;
  const expiryWithin = (limit = Number.POSITIVE_INFINITY) => floorToSecond(Math.min(now + seconds * SECOND, limit));

  if (caller.kind === "session") {
    const parent = caller.session;
    const ancestors = [...parent.ancestors, parent.accessKeyId];
    if (ancestors.length > MAX_ANCESTORS) {
      throw new ServiceError(
        "AccessDenied",
        `A session can be derived from another ${MAX_ANCESTORS} times over at most.`,
      );
    }
    // It keeps its parent's revision, so whatever has happened to the parent since then has happened to it too.
    return {
      ...parent,
      ...scope,
      accessKeyId,
      secret,
      automatic: false,
      choseEncryption: parent.choseEncryption || choseEncryption,
      ancestors,
      expiresAt: expiryWithin(parent.expiresAt),
    };
  }

  if (caller.kind !== "key") throw new ServiceError("AccessDenied", "The request is not signed.");
  const { key, revision, facts } = caller;
  const { bucket, mode, prefix, encryption } = scope;
  return {
    accessKeyId,
    secret,
    bucket,
    mode,
    prefix,
    encryption,
    expiresAt: expiryWithin(key.expiresAt),
    revision,
    automatic: isAutomatic(requested),
    choseEncryption,
    parentKeyId: key.id,
    user: key.owner,
    ancestors: [],
    judged: { mode, prefix, facts },
  };
}

/** What was found when a role was granted. `key` signed for it, unless a web identity took it. */
interface RoleGrant {
  readonly role: AssumedRole;
  readonly scope: Scope;
  readonly key: AccessKey | undefined;
  readonly facts: RequestFacts;
  readonly revision: number;
}

/** The session of a role. It never outlives the key that asks. */
export function issueRoleSession({ role, scope, key, facts, revision }: RoleGrant): Session {
  const expiry = Math.min(facts.time + role.seconds * SECOND, key?.expiresAt ?? Number.POSITIVE_INFINITY);
  return {
    ...newKeyPair(),
    ...scope,
    role,
    revision,
    expiresAt: floorToSecond(expiry),
    automatic: false,
    choseEncryption: false,
    parentKeyId: key?.id ?? "",
    user: key?.owner ?? NO_USER,
    ancestors: [],
    judged: { mode: scope.mode, prefix: scope.prefix, facts },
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
