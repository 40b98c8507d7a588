import { compileActions, servicesOfAction } from "./actions.ts";
import { compileCondition } from "./conditions.ts";
import {
  elementOf,
  hasPrincipal,
  itemsOf,
  type Placed,
  type PolicyDocument,
  quote,
  refuse,
  type Scalar,
  type Statement,
  statementsOf,
} from "./grammar.ts";
import { parsePrincipal } from "./principals.ts";
import { compileResources, servicesOfResource } from "./resources.ts";
import { assertShape } from "./shape.ts";

export type { PolicyDocument };

export type PolicyKind = "bucket" | "user";

/**
 * Checks parsed JSON and gives it back as it was written, or throws `MalformedPolicy` with the place and the fix.
 * Whatever we do not understand is refused and never skipped, since a skipped part widens an Allow or disarms a Deny.
 */
export function checkPolicy(input: unknown, kind: PolicyKind): PolicyDocument {
  assertShape(input);
  for (const statement of statementsOf(input)) {
    if (kind === "bucket") checkPrincipals(statement);
    else checkNoPrincipal(statement);

    // The compiler does the checking, so that what is accepted and what is enforced cannot drift apart.
    compileActions(elementOf(statement, "Action"));
    compileResources(elementOf(statement, "Resource"));
    compileCondition(statement);

    if (kind === "bucket") checkNoKeys(statement);
    else checkActionsHaveResources(statement);
    if (input.Version !== "2012-10-17") checkNoVariables(statement);
  }
  return input;
}

function checkPrincipals(statement: Placed<Statement>): void {
  const { entries, negated } = elementOf(statement, "Principal");
  if (negated && statement.value.Effect === "Allow") {
    refuse(`${statement.place}.NotPrincipal`, "With Allow, it would let in everyone else. Use Principal, or Deny.");
  }
  for (const entry of entries) parsePrincipal(entry);
}

function checkNoPrincipal({ value: statement, place }: Placed<Statement>): void {
  if (!hasPrincipal(statement)) return;
  const name = statement.Principal === undefined ? "NotPrincipal" : "Principal";
  refuse(`${place}.${name}`, "A user policy applies to its own user and names no principal. Remove it.");
}

/** A bucket's policy is never asked about a named key, so what it said of one would do nothing. */
function checkNoKeys(statement: Placed<Statement>): void {
  const [entry] = [
    ...elementOf(statement, "Action").entries.filter((each) => !servicesOfAction(each).includes("s3express")),
    ...elementOf(statement, "Resource").entries.filter((each) => !servicesOfResource(each).includes("s3express")),
  ];
  if (entry) refuse(entry.place, `${quote(entry.value)} has no effect in a bucket policy. Put it in a user policy.`);
}

/** A key's action on a bucket never applies, nor a bucket's action on a key. In a Deny, nobody would notice. */
function checkActionsHaveResources(statement: Placed<Statement>): void {
  const actions = elementOf(statement, "Action");
  const resources = elementOf(statement, "Resource");
  if (actions.negated || resources.negated) return;
  const covered = new Set(resources.entries.flatMap(servicesOfResource));
  for (const entry of actions.entries) {
    const services = servicesOfAction(entry);
    if (services.some((service) => covered.has(service))) continue;
    const fix = `Add one that starts with "arn:aws:${services[0]}:".`;
    refuse(entry.place, `${quote(entry.value)} applies to none of the statement's resources. ${fix}`);
  }
}

/** Under the older version AWS reads `${aws:username}` as plain text, which is never what the author meant. */
function checkNoVariables(statement: Placed<Statement>): void {
  for (const { value, place } of [...elementOf(statement, "Resource").entries, ...conditionValuesOf(statement)]) {
    if (String(value).includes("${")) refuse(place, 'A policy variable needs "Version": "2012-10-17" in the policy.');
  }
}

function conditionValuesOf({ value: statement, place }: Placed<Statement>): Placed<Scalar>[] {
  return Object.entries(statement.Condition ?? {}).flatMap(([operator, block]) =>
    Object.entries(block).flatMap(([key, values]) => itemsOf(values, `${place}.Condition.${operator}.${key}`)),
  );
}
