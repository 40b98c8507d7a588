import type { Action } from "../s3/operations/actions.ts";
import type { Policy, Resource, Rule } from "./compile.ts";
import type { ConditionValues } from "./grammar.ts";

export interface AccessRequest {
  readonly principal: { readonly id: string; readonly account: string; readonly isAdmin: boolean };
  readonly action: Action;
  readonly resource: Resource & { readonly ownerId: string | undefined };
  readonly conditions: ConditionValues;
}

/** The policy of the request's user, and that of its bucket. */
interface Policies {
  readonly user: Policy | undefined;
  readonly bucket: Policy | undefined;
}

export interface Decision {
  readonly allowed: boolean;
  /** Names the statements that decided. */
  readonly reason: string;
}

/**
 * Evaluates a request. An explicit Deny always wins. Otherwise the bucket's owner and admins are allowed, and everyone
 * else needs an Allow.
 */
export function decide(request: AccessRequest, policies: Policies): Decision {
  const { principal, resource } = request;
  const { user, bucket } = policies;
  const applies = (rule: Rule) => ruleApplies(rule, request);

  const denial = findDeny(request, policies);
  if (denial) return denial;

  if (principal.id === resource.ownerId) return allow("The user owns the bucket.");
  if (principal.isAdmin) return allow("The user has the admin privilege.");

  const userAllow = user?.allows.find(applies);
  if (resource.service === "kms") return decideOnKmsKey(userAllow);
  const bucketAllows = bucket?.allows.filter(applies) ?? [];
  return principal.account === resource.account
    ? decideWithinAccount(request, userAllow, bucketAllows)
    : decideAcrossAccounts(userAllow, bucketAllows[0]);
}

/**
 * Returns the Deny that applies to a user even while they use a role, if there is one: a Deny in their own policy, or
 * one in the bucket policy that lists specific principals. A Deny for everyone is evaluated against the role instead,
 * so that a policy can deny everyone except that role.
 */
export function findUserDeny(request: AccessRequest, { user, bucket }: Policies): Decision | undefined {
  const denies = bucket?.denies.filter((rule) => rule.listsSpecificPrincipals) ?? [];
  return findDeny(request, { user, bucket: { denies, allows: [] } });
}

function findDeny(request: AccessRequest, { user, bucket }: Policies): Decision | undefined {
  const applies = (rule: Rule) => ruleApplies(rule, request);
  const userDeny = user?.denies.find(applies);
  if (userDeny) return deny(`${userDeny.name} of the user policy denies it.`);
  const bucketDeny = bucket?.denies.find(applies);
  return bucketDeny && deny(`${bucketDeny.name} of the bucket policy denies it.`);
}

function ruleApplies(rule: Rule, { principal, action, resource, conditions }: AccessRequest): boolean {
  return (
    rule.actions.has(action) &&
    rule.matchPrincipal(principal) !== "none" &&
    rule.coversResource(resource, conditions) &&
    rule.conditionHolds(conditions)
  );
}

/**
 * A KMS key has no key policy. Only admins can write user policies, so an Allow there is enough, even across accounts.
 */
function decideOnKmsKey(userAllow: Rule | undefined): Decision {
  if (userAllow) return allow(`${userAllow.name} of the user policy allows it.`);
  return deny("No statement of the user policy allows it.");
}

/** Either policy can allow. As on AWS, a bucket policy that names only the account delegates to its user policies. */
function decideWithinAccount(request: AccessRequest, userAllow: Rule | undefined, bucketAllows: Rule[]): Decision {
  if (userAllow) return allow(`${userAllow.name} of the user policy allows it.`);

  const bucketAllow = bucketAllows.find((rule) => rule.matchPrincipal(request.principal) === "user");
  if (bucketAllow) return allow(`${bucketAllow.name} of the bucket policy allows it.`);

  const [delegation] = bucketAllows;
  if (!delegation) return deny("No statement of the user policy or the bucket policy allows it.");
  return deny(`${delegation.name} of the bucket policy names only the account, and no user policy allows it.`);
}

/** Both policies must allow, so that neither account can grant access on behalf of the other. */
function decideAcrossAccounts(userAllow: Rule | undefined, bucketAllow: Rule | undefined): Decision {
  if (userAllow && bucketAllow) {
    return allow(`${userAllow.name} of the user policy and ${bucketAllow.name} of the bucket policy allow it.`);
  }
  const rule = "Across accounts both policies must allow it";
  if (userAllow) return deny(`${rule}, and only ${userAllow.name} of the user policy does.`);
  if (bucketAllow) return deny(`${rule}, and only ${bucketAllow.name} of the bucket policy does.`);
  return deny(`${rule}, and neither does.`);
}

function allow(reason: string): Decision {
  return { allowed: true, reason };
}

function deny(reason: string): Decision {
  return { allowed: false, reason };
}
