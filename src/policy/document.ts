import * as v from "valibot";
import { compileActions, compileResources, servicesOfAction, servicesOfResource } from "./compile.ts";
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

export type PolicyKind = "bucket" | "user";

/**
 * Validates a parsed policy and returns it unchanged, or throws `MalformedPolicy` with the faulty element and a fix.
 * Anything that we do not understand is refused, because skipping it could widen an Allow or disable a Deny.
 */
export function checkPolicy(input: unknown, kind: PolicyKind): PolicyDocument {
  assertShape(input);
  for (const statement of statementsOf(input)) {
    if (kind === "bucket") checkPrincipals(statement);
    else checkNoPrincipal(statement);

    // Validate by compiling, so that what is accepted and what is enforced cannot drift apart.
    compileActions(elementOf(statement, "Action"));
    compileResources(elementOf(statement, "Resource"));
    compileCondition(statement);

    if (kind === "bucket") checkNoKmsEntries(statement);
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

/** A bucket policy is never evaluated for a KMS key, so a KMS action or resource in it would have no effect. */
function checkNoKmsEntries(statement: Placed<Statement>): void {
  const [entry] = [
    ...elementOf(statement, "Action").entries.filter((each) => !servicesOfAction(each).includes("s3express")),
    ...elementOf(statement, "Resource").entries.filter((each) => !servicesOfResource(each).includes("s3express")),
  ];
  if (entry) refuse(entry.place, `${quote(entry.value)} has no effect in a bucket policy. Put it in a user policy.`);
}

/**
 * A KMS action never applies to a bucket, nor a bucket action to a KMS key. In a Deny, that mistake would go unnoticed.
 */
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

/** valibot's own object schemas also accept arrays. */
function jsonObject(message: string) {
  return v.custom<Record<string, unknown>>(
    (input) => typeof input === "object" && input !== null && !Array.isArray(input),
    message,
  );
}

function fields<Entries extends v.ObjectEntries>(entries: Entries, notAnObject = "It must be a JSON object.") {
  const unknownField = `This is not a known field. Use ${Object.keys(entries).join(", ")}.`;
  const describe = (issue: v.StrictObjectIssue) => (issue.expected === "never" ? unknownField : "It is missing.");
  return v.pipe(jsonObject(notAnObject), v.strictObject(entries, describe));
}

function recordOf<Value extends v.GenericSchema>(value: Value, notAnObject: string) {
  return v.pipe(jsonObject(notAnObject), v.record(v.string(), value));
}

/**
 * Chooses the schema by the input's type. A union would report the whole list as invalid, instead of the faulty item.
 */
function oneOrMany<Item extends v.GenericSchema>(item: Item) {
  const list = v.pipe(v.array(item), v.nonEmpty("The list is empty. Give it at least one item."));
  return v.lazy((input) => (Array.isArray(input) ? list : item));
}

const Text = v.string("It must be a string.");
const Texts = oneOrMany(Text);

const Everyone = v.literal("*");
const AwsPrincipals = fields({ AWS: Texts }, 'Write "*" or {"AWS": "arn:aws:iam::ACCOUNT:user/NAME"}.');
const Principal = v.lazy((input) => (input === "*" ? Everyone : AwsPrincipals));

const ConditionValue = v.union(
  [v.string(), v.pipe(v.number(), v.finite("The number is too large.")), v.boolean()],
  "It must be a string, a number or a boolean.",
);
const ValuesByKey = recordOf(oneOrMany(ConditionValue), 'Write {"KEY": "VALUE"}.');
const Condition = recordOf(ValuesByKey, 'Write {"OPERATOR": {"KEY": "VALUE"}}.');

const StatementFields = fields({
  Sid: v.optional(Text),
  Effect: v.picklist(["Allow", "Deny"], 'It must be "Allow" or "Deny".'),
  Principal: v.optional(Principal),
  NotPrincipal: v.optional(Principal),
  Action: v.optional(Texts),
  NotAction: v.optional(Texts),
  Resource: v.optional(Texts),
  NotResource: v.optional(Texts),
  Condition: v.optional(Condition),
});

const Document: v.GenericSchema<unknown, PolicyDocument> = fields({
  Version: v.optional(v.picklist(["2012-10-17", "2008-10-17"], 'It must be "2012-10-17" or "2008-10-17".')),
  Id: v.optional(Text),
  Statement: oneOrMany(StatementFields),
});

/** The aws CLI prints a policy inside one of these fields, and CloudFormation uses `PolicyDocument`. */
const WRAPPERS = ["Policy", "PolicyDocument", "PolicyVersion"];
const UNWRAP = "This is a wrapper, as the aws CLI prints it. Send only the policy inside, which has the Statement.";

/**
 * Checks the JSON types of a document. Callers keep using the input and not valibot's output, which drops the keys
 * `__proto__`, `prototype` and `constructor`. Those must stay, so that they are refused as unknown operators or keys.
 */
function assertShape(input: unknown): asserts input is PolicyDocument {
  const { issues } = v.safeParse(Document, input);
  if (!issues) return;
  // A misspelt field is reported as both unknown and missing. The unknown name is the more useful error.
  const issue = issues.find(({ expected }) => expected === "never") ?? issues[0];
  const isWrapped = issue.expected === "never" && issue.path?.length === 1 && WRAPPERS.includes(placeOf(issue));
  refuse(placeOf(issue), isWrapped ? UNWRAP : issue.message);
}

function placeOf({ path }: v.BaseIssue<unknown>): string {
  if (!path) return "Policy";
  const steps = path.map(({ key }) => (typeof key === "number" ? `[${key}]` : `.${key}`));
  return steps.join("").slice(".".length);
}
