import { ServiceError } from "../base/errors.ts";
import { newAccessKeyId, newSecretKey, SESSION_KEY_PREFIX } from "../base/ids.ts";
import { Secret } from "../base/secret.ts";
import { floorToSecond, SECOND } from "../base/time.ts";
import type { AccessKey } from "../db/key-rows.ts";
import { type Access, type AssumedRole, type Facts, NO_USER, type Session } from "../token/session.ts";
import type { Authorized } from "./authorize.ts";
import { isAutomatic, readWish } from "./wish.ts";

/** Each ancestor travels in the token, so that revoking it reaches all that came from it. */
const MAX_ANCESTORS = 4;

/** The session that an authorized CreateSession request gets. It never outlives the key or session that asks. */
export function issueSession({ request, caller, access }: Authorized, seconds: number, now: number): Session {
  const { accessKeyId, secret } = newKeyPair();
  const wish = readWish(request);
  const choseEncryption = wish.encryption.algorithm !== undefined;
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
      ...access,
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
  const { bucket, mode, prefix, encryption } = access;
  return {
    accessKeyId,
    secret,
    bucket,
    mode,
    prefix,
    encryption,
    expiresAt: expiryWithin(key.expiresAt),
    revision,
    automatic: isAutomatic(wish),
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
  readonly access: Access;
  readonly key: AccessKey | undefined;
  readonly facts: Facts;
  readonly revision: number;
}

/** The session of a role. It never outlives the key that asks. */
export function issueRoleSession({ role, access, key, facts, revision }: RoleGrant): Session {
  const expiry = Math.min(facts.time + role.seconds * SECOND, key?.expiresAt ?? Number.POSITIVE_INFINITY);
  return {
    ...newKeyPair(),
    ...access,
    role,
    revision,
    expiresAt: floorToSecond(expiry),
    automatic: false,
    choseEncryption: false,
    parentKeyId: key?.id ?? "",
    user: key?.owner ?? NO_USER,
    ancestors: [],
    judged: { mode: access.mode, prefix: access.prefix, facts },
  };
}

function newKeyPair(): Pick<Session, "accessKeyId" | "secret"> {
  return { accessKeyId: newAccessKeyId(SESSION_KEY_PREFIX), secret: new Secret(newSecretKey()) };
}
