import { compileActions } from "./actions.ts";
import { compileCondition } from "./conditions.ts";
import {
  elementOf,
  hasPrincipal,
  itemsOf,
  type Placed,
  type PolicyDocument,
  refuse,
  type Scalar,
  type Statement,
  statementsOf,
} from "./grammar.ts";
import { parsePrincipal } from "./principals.ts";
import { compileResources } from "./resources.ts";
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
