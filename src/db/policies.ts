import { ServiceError } from "../base/errors.ts";
import { checkPolicy, type PolicyDocument, type PolicyKind } from "../policy/document.ts";
import { bindPrincipals, boundIdsIn, namesIn, roleArn, unbindPrincipals, userArn } from "../policy/principals.ts";
import type { Role, Roles } from "./roles.ts";
import type { User, Users } from "./users.ts";

/** Those whom a policy can name. */
export interface Identities {
  readonly users: Users;
  readonly roles: Roles;
}

/** AWS's limit for a bucket policy. White space between values does not count. */
const MAX_POLICY_BYTES = 20 * 1024;

/** Checks a policy that someone wrote, and gives the text to store, in which users and roles are bound to their ids. */
export async function policyToStore(input: unknown, kind: PolicyKind, { users, roles }: Identities): Promise<string> {
  if (Buffer.byteLength(JSON.stringify(input)) > MAX_POLICY_BYTES) {
    throw new ServiceError("MalformedPolicy", `A policy may have ${MAX_POLICY_BYTES} bytes, not counting white space.`);
  }
  const document = checkPolicy(input, kind);
  await checkIdPrefixes(document, { users, roles });
  const named = withArns(
    await users.findByNames(namesIn(document, "user")),
    await roles.findByNames(namesIn(document, "role")),
  );
  return JSON.stringify(bindPrincipals(document, new Map(named.map(({ arn, id }) => [arn, id]))));
}

/** Decisions go by the id alone, so a user's id behind AROA would let that user in while it shows as a deleted role. */
async function checkIdPrefixes(document: PolicyDocument, { users, roles }: Identities): Promise<void> {
  const [mislabelled] = [
    ...(await users.findByIds(boundIdsIn(document, "role"))),
    ...(await roles.findByIds(boundIdsIn(document, "user"))),
  ];
  if (!mislabelled) return;
  const problem = `The principal with the id ${mislabelled.id} has the wrong prefix. A user's is AIDA, and a role's AROA.`;
  throw new ServiceError("MalformedPolicy", problem);
}

export async function policyToShow(stored: string, { users, roles }: Identities): Promise<PolicyDocument> {
  const document: PolicyDocument = JSON.parse(stored);
  const bound = withArns(
    await users.findByIds(boundIdsIn(document, "user")),
    await roles.findByIds(boundIdsIn(document, "role")),
  );
  return unbindPrincipals(document, new Map(bound.map(({ arn, id }) => [id, arn])));
}

function withArns(users: readonly User[], roles: readonly Role[]): { id: string; arn: string }[] {
  return [
    ...users.map((user) => ({ id: user.id, arn: userArn(user) })),
    ...roles.map((role) => ({ id: role.id, arn: roleArn(role) })),
  ];
}
