import { ServiceError } from "../base/errors.ts";
import type { KeyRequest } from "../db/key-rules.ts";
import type { AccessKey } from "../db/keys.ts";
import { signedBeforeDeactivation } from "../db/keys.ts";
import type { Privilege, User } from "../db/users.ts";
import { type Actor, hasPrivilege } from "./actor.ts";

/** The privileges that give access to the routes that change keys. `authorityOver` then decides whose keys. */
export const KEY_WRITERS = ["credentials:write", "credentials:self"] as const satisfies Privilege[];

interface KeyAuthority extends Pick<KeyRequest, "notAfter"> {
  readonly mayReactivate: boolean;
}

/**
 * Returns the limits within which the actor may manage this user's keys, or throws AccessDenied. Whoever creates a key
 * can act as its user, so this check is what prevents privilege escalation.
 */
export function authorityOver(owner: User, actor: Actor): KeyAuthority {
  if (hasPrivilege(actor, "credentials:write")) {
    const missing = owner.privileges.find((privilege) => !hasPrivilege(actor, privilege));
    if (!missing) return { notAfter: undefined, mayReactivate: true };
    throw new ServiceError("AccessDenied", `The user "${owner.name}" has the privilege ${missing}, which you lack.`);
  }
  if (actor.kind === "user" && actor.key.owner.id === owner.id && hasPrivilege(actor, "credentials:self")) {
    return { notAfter: actor.key.expiresAt, mayReactivate: false };
  }
  throw onlyOwnKeys();
}

/** A regenerated key is active, so regenerating an inactive key needs the same permission as reactivating it. */
export function authorityToRegenerate(key: AccessKey, actor: Actor): KeyAuthority {
  const authority = authorityOver(key.owner, actor);
  if (key.status === "active") return authority;
  if ((key.deactivatedAt ?? 0) > (actor.latestSigningTime ?? Number.POSITIVE_INFINITY))
    throw signedBeforeDeactivation();
  if (authority.mayReactivate) return authority;
  throw new ServiceError("AccessDenied", "To regenerate an inactive key, you need the privilege credentials:write.");
}

export function checkMayReadKeys(owner: User | undefined, actor: Actor): void {
  const isOwn = actor.kind === "user" && actor.key.owner.id === owner?.id;
  if (hasPrivilege(actor, "credentials:read") || (isOwn && hasPrivilege(actor, "credentials:self"))) return;
  if (owner) throw onlyOwnKeys();
  throw new ServiceError(
    "AccessDenied",
    "To list every key, you need the privilege credentials:read. For your own, name your user.",
  );
}

/**
 * Awaits a lookup. A caller who may only manage their own keys gets AccessDenied instead of a 404, so that they cannot
 * find out which users and keys exist.
 */
export async function lookUpFor<Found>(actor: Actor, lookUp: Promise<Found>): Promise<Found> {
  try {
    return await lookUp;
  } catch (error) {
    const seesOthers = hasPrivilege(actor, "credentials:read") || hasPrivilege(actor, "credentials:write");
    throw !seesOthers && error instanceof ServiceError && error.status === 404 ? onlyOwnKeys() : error;
  }
}

/** Every case gets the same message, so that it does not reveal whether a key exists. */
function onlyOwnKeys(): ServiceError {
  return new ServiceError(
    "AccessDenied",
    "For keys other than your own, you need the privilege credentials:read to read and credentials:write to change.",
  );
}
