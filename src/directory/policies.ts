import { ServiceError } from "../base/errors.ts";
import { checkPolicy, type PolicyDocument, type PolicyKind } from "../policy/document.ts";
import { bindPrincipals, boundUserIds, namedUsers, unbindPrincipals, userArn } from "../policy/principals.ts";
import type { Users } from "./users.ts";

/** AWS's limit for a bucket policy. White space between values does not count. */
const MAX_POLICY_BYTES = 20 * 1024;

/** Checks a policy that someone wrote, and gives the text to store, in which users are bound to their ids. */
export async function policyToStore(input: unknown, kind: PolicyKind, users: Users): Promise<string> {
  if (Buffer.byteLength(JSON.stringify(input)) > MAX_POLICY_BYTES) {
    throw new ServiceError("MalformedPolicy", `A policy may have ${MAX_POLICY_BYTES} bytes, not counting white space.`);
  }
  const document = checkPolicy(input, kind);
  const named = await users.findByNames(namedUsers(document).map(({ name }) => name));
  return JSON.stringify(bindPrincipals(document, new Map(named.map((user) => [userArn(user), user.id]))));
}

export async function policyToShow(stored: string, users: Users): Promise<PolicyDocument> {
  const document: PolicyDocument = JSON.parse(stored);
  const bound = await users.findByIds(boundUserIds(document));
  return unbindPrincipals(document, new Map(bound.map((user) => [user.id, userArn(user)])));
}
