import * as v from "valibot";
import type { Directory } from "../../db/directory.ts";
import { noSuchUser } from "../../db/users.ts";
import { userArn } from "../../policy/principals.ts";
import { GOOGLE_ISSUER, isProtected, type Trust } from "../../policy/trust.ts";
import { fields, text } from "../input.ts";

const MAX_TRUSTED = 100;
const DISCOVERY_PATH = "/.well-known/openid-configuration";

const filled = (maxLength: number) => v.pipe(text(maxLength), v.nonEmpty("must not be empty"));
const listOf = <Item extends v.GenericSchema>(item: Item) =>
  v.optional(v.pipe(v.array(item), v.maxLength(MAX_TRUSTED, `may have ${MAX_TRUSTED} entries at most`)), []);

const Issuer = v.pipe(
  filled(255),
  v.check(
    (issuer) =>
      issuer === GOOGLE_ISSUER ||
      (/^https?:\/\/[^\s?#@\\]+$/.test(issuer) && URL.canParse(issuer) && isProtected(new URL(issuer))),
    'must be the "iss" of the provider\'s tokens: an https URL without a query, or an http one on loopback',
  ),
  v.check((issuer) => !issuer.endsWith(DISCOVERY_PATH), `must be the "iss" alone, without ${DISCOVERY_PATH}`),
);

// A space that was pasted along would match no token, and would not show in any listing.
const Claim = v.pipe(
  filled(255),
  v.check((claim) => claim === claim.trim(), "must not begin or end with a space"),
);

export const TrustBody = fields({
  users: listOf(filled(128)),
  oidc: listOf(fields({ issuer: Issuer, audience: Claim, subject: Claim })),
});

/** Binds each user, given by name or ARN, to their id. */
export async function trustOf({ users, oidc }: v.InferOutput<typeof TrustBody>, directory: Directory): Promise<Trust> {
  const found = await directory.users.findByNames(users.map((given) => given.slice(given.lastIndexOf("/") + 1)));
  const userIds = users.map((given) => {
    const user = found.find((one) => one.name === given || userArn(one) === given);
    if (!user) throw noSuchUser(given);
    return user.id;
  });
  return { userIds: [...new Set(userIds)], oidc };
}

/** A deleted user is not shown, so an admin could not tell why they stood in the way of a change. */
export async function withoutDeleted({ userIds, oidc }: Trust, { users }: Directory): Promise<Trust> {
  const living = new Set((await users.findByIds(userIds)).map(({ id }) => id));
  return { userIds: userIds.filter((id) => living.has(id)), oidc };
}
