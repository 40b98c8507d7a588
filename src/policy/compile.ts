// Compiles a policy's statements to rules: tests for the principal, the action and the resource.
import { ACTIONS, type Action } from "../s3/operations/actions.ts";
import { type ConditionTest, compileCondition } from "./conditions.ts";
import {
  type ConditionValues,
  type Element,
  elementOf,
  hasPrincipal,
  type Placed,
  type PolicyDocument,
  quote,
  refuse,
  SERVICES,
  type Service,
  type Statement,
  statementsOf,
} from "./grammar.ts";
import { type ArnPattern, matchesPattern, type Pattern, parseArnPattern, parsePattern } from "./pattern.ts";
import { parsePrincipal } from "./principals.ts";

/** How a statement's Principal matches a user or a role: directly, only through their account, or not at all. */
type PrincipalMatch = "user" | "account" | "none";

type PrincipalTest = (principal: { readonly id: string; readonly account: string }) => PrincipalMatch;

export interface Rule {
  /** How a decision refers to the statement, such as `Statement[0] (Sid "Readers")`. */
  readonly name: string;
  readonly matchPrincipal: PrincipalTest;
  /** True if the statement lists specific principals. False for `"Principal": "*"` alone, and for NotPrincipal. */
  readonly listsSpecificPrincipals: boolean;
  readonly actions: ReadonlySet<Action>;
  readonly coversResource: ResourceTest;
  readonly conditionHolds: ConditionTest;
}

/** A compiled policy, which `decide` can evaluate without any more parsing. */
export interface Policy {
  readonly denies: readonly Rule[];
  readonly allows: readonly Rule[];
}

/** The document must have passed `checkPolicy` and `bindPrincipals`. */
export function compilePolicy(document: PolicyDocument): Policy {
  const statements = statementsOf(document);
  return {
    denies: statements.filter(({ value }) => value.Effect === "Deny").map(compileStatement),
    allows: statements.filter(({ value }) => value.Effect === "Allow").map(compileStatement),
  };
}

function compileStatement(statement: Placed<Statement>): Rule {
  const { value, place } = statement;
  const principals = hasPrincipal(value) ? elementOf(statement, "Principal") : undefined;
  return {
    name: value.Sid ? `${place} (Sid ${quote(value.Sid)})` : place,
    // Only a user policy has no Principal, and it is only evaluated for its own user.
    matchPrincipal: principals ? compilePrincipals(principals) : () => "user",
    listsSpecificPrincipals: principals?.negated === false && principals.entries.some((entry) => entry.value !== "*"),
    actions: compileActions(elementOf(statement, "Action")),
    coversResource: compileResources(elementOf(statement, "Resource")),
    conditionHolds: compileCondition(statement),
  };
}

function compilePrincipals({ entries, negated }: Element): PrincipalTest {
  let listsEveryone = false;
  const accounts = new Set<string>();
  const boundIds = new Set<string>();
  for (const entry of entries) {
    const principal = parsePrincipal(entry);
    if (principal.kind === "everyone") listsEveryone = true;
    else if (principal.kind === "account") accounts.add(principal.account);
    else if (principal.kind === "bound") boundIds.add(principal.id);
    else throw new Error(`${entry.place} is not bound to an id. Call bindPrincipals before compilePolicy.`);
  }

  return ({ id, account }) => {
    const listsUser = listsEveryone || boundIds.has(id);
    // Listing an account in NotPrincipal does not exempt its users. AWS tells authors to list the account together with
    // the one user that they want to exempt, and such a policy must not exempt the whole account.
    if (negated) return listsUser ? "none" : "user";
    if (listsUser) return "user";
    return accounts.has(account) ? "account" : "none";
  };
}

/** The set of actions is fixed, so wildcards and NotAction are expanded here instead of on each request. */
export function compileActions({ entries, negated }: Element): ReadonlySet<Action> {
  const named = new Set(entries.flatMap(actionsNamedBy));
  return negated ? new Set(ACTIONS.filter((action) => !named.has(action))) : named;
}

/** Returns the services of the actions that one Action entry matches. */
export function servicesOfAction(entry: Placed<string>): Service[] {
  const actions = actionsNamedBy(entry);
  return SERVICES.filter((service) => actions.some((action) => action.startsWith(`${service}:`)));
}

function actionsNamedBy({ value, place }: Placed<string>): Action[] {
  const lowerCase = value.toLowerCase();
  const pattern = parsePattern({ value: lowerCase, place });
  const actions = ACTIONS.filter((action) => matchesPattern(pattern, action.toLowerCase(), {}));
  if (actions.length > 0) return actions;

  const meansData = lowerCase.startsWith("s3:") || lowerCase.includes("object");
  const fix = meansData
    ? "s3express:CreateSession is the only action for objects. Limit it to reading with the condition key s3express:SessionMode."
    : `Use one of ${ACTIONS.join(", ")}.`;
  return refuse(place, `${quote(value)} matches no known action. ${fix}`);
}

/**
 * A resource has no region. A client can sign for any region, so it could bypass a Deny that depended on the region.
 */
export interface Resource {
  readonly service: Service;
  readonly account: string;
  /** The last field of the ARN, such as `bucket/NAME`. */
  readonly path: string;
}

type ResourceTest = (resource: Resource, values: ConditionValues) => boolean;

const ARN_ADVICE =
  'Write "arn:aws:s3express:REGION:ACCOUNT:bucket/NAME" or "arn:aws:kms:REGION:ACCOUNT:key/ID", ' +
  'with * for any part, or "*" alone.';

// These are tested against the `patternText` of a field.
const MISPLACED_IN_REGION = /^\d{12}$|\//;
const ACCOUNT = /^[\d?]{12}$|^[\d?]*\*[\d?*]*$/;
const PATHS: Record<Service, RegExp> = {
  s3express: /^\*$|^bucket\*$|^bucket\/[a-z0-9.*?-]+$/,
  kms: /^\*$|^key\*$|^key\/[\w*?-]+$/,
};
const OBJECT_PATH = /^bucket\/[^/]+\//;

export function compileResources({ entries, negated }: Element): ResourceTest {
  const patterns = entries.map(parseResource);
  return (resource, values) => {
    const isListed = patterns.some((pattern) => matchesResource(pattern, resource, values));
    return negated ? !isListed : isListed;
  };
}

/** Returns the services whose resources one Resource entry can match. */
export function servicesOfResource(entry: Placed<string>): Service[] {
  return servicesOf(parseResource(entry));
}

function servicesOf({ service, path }: ArnPattern): Service[] {
  return SERVICES.filter((name) => matchesPattern(service, name, {}) && PATHS[name].test(patternText(path)));
}

function matchesResource(pattern: ArnPattern, resource: Resource, values: ConditionValues): boolean {
  return (
    matchesPattern(pattern.path, resource.path, values) &&
    matchesPattern(pattern.account, resource.account, values) &&
    matchesPattern(pattern.service, resource.service, values)
  );
}

function parseResource(entry: Placed<string>): ArnPattern {
  const pattern = parseArnPattern(entry) ?? refuse(entry.place, `${quote(entry.value)} is not an ARN. ${ARN_ADVICE}`);
  const problem = findProblem(pattern);
  if (problem) refuse(entry.place, `${quote(entry.value)} ${problem}. ${ARN_ADVICE}`);
  return pattern;
}

/**
 * Returns what is wrong with a resource ARN, if anything. An ARN that can match no bucket or key would make a Deny
 * ineffective. An account or bucket that was put in the region field, which is ignored, would widen an Allow.
 */
function findProblem(pattern: ArnPattern): string | undefined {
  const { partition, service, region, account, path } = pattern;
  if (!matchesPattern(partition, "aws", {})) return "is not in the partition aws";
  if (!SERVICES.some((name) => matchesPattern(service, name, {}))) return "is not in the service s3express or kms";
  if (MISPLACED_IN_REGION.test(patternText(region))) return "has an account or a bucket where the region belongs";
  if (!ACCOUNT.test(patternText(account))) return "lacks an account of 12 digits";
  if (OBJECT_PATH.test(patternText(path))) {
    return "names objects, but permissions apply to buckets (the condition key bucketpass:Prefix narrows them)";
  }
  if (servicesOf(pattern).length > 0) return undefined;
  if (!matchesPattern(service, "s3express", {})) return "does not end in key/ and a key's id (there are no aliases)";
  return "does not end in bucket/ and a bucket's name, in lower case";
}

/** Converts a pattern back to text, with `*` for each variable, since a variable could have any value. */
function patternText(pattern: Pattern): string {
  const words = pattern.map((piece) => {
    // Replace an escaped wildcard with "!", so that it is not mistaken for a real one. Neither character is valid in an
    // account id or a bucket name.
    if (piece.kind === "text") return piece.text.replace(/[*?]/g, "!");
    return piece.kind === "variable" ? "*" : piece.kind;
  });
  return words.join("");
}
