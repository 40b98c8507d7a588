import * as v from "valibot";
import { decodeCanonical } from "../../base/encoding.ts";
import { ServiceError } from "../../base/errors.ts";
import { parseJson } from "../../base/json.ts";
import { parseCalendarTime } from "../../base/time.ts";
import type { Form } from "./form.ts";

/** The fields that no condition has to name: the policy, and what signs it. */
const NEEDS_NO_CONDITION: ReadonlySet<string> = new Set(["policy", "x-amz-signature", "awsaccesskeyid", "signature"]);

export interface SizeRange {
  readonly min: number;
  readonly max: number;
}

interface Match {
  readonly operator: "eq" | "starts-with";
  readonly field: string;
  readonly operand: string;
}

const Bytes = v.pipe(
  v.union([v.number(), v.pipe(v.string(), v.digits(), v.transform(Number))]),
  v.safeInteger(),
  v.minValue(0),
);
const RangeCondition = v.strictTuple([v.literal("content-length-range"), Bytes, Bytes]);
const MatchCondition = v.strictTuple([
  v.pipe(v.string(), v.toLowerCase(), v.picklist(["eq", "starts-with"])),
  v.pipe(v.string(), v.startsWith("$")),
  v.string(),
]);
const Policy = v.strictObject({
  expiration: v.pipe(
    v.string(),
    v.regex(/^\d{4}-\d\d-\d\dT[\d:]{8}(\.\d+)?Z$/),
    v.transform(parseCalendarTime),
    v.finite(),
  ),
  conditions: v.array(v.unknown()),
});

/**
 * Checks a form against its POST policy, whose signature has been verified. Returns the file sizes that the policy
 * allows.
 */
export function enforcePolicy({ bucket, policy, fields }: Form, now: number): SizeRange {
  const { expiration, conditions } = parsePolicy(policy);
  const parsed = conditions.map(parseCondition);
  if (now > expiration) throw againstPolicy("Policy expired");
  if ((fields.get("bucket") ?? bucket) !== bucket) throw againstPolicy("The form is for another bucket");

  // The bucket counts as a field even if only the URL names it, so a policy that omits it is not valid for every
  // bucket.
  const values = new Map(fields).set("bucket", bucket);
  const matches = parsed.filter((condition) => "field" in condition);
  for (const match of matches) {
    // The message leaves the values out, since one of them may be a session token.
    if (!holds(match, values.get(match.field))) throw againstPolicy(`Policy Condition failed: $${match.field}`);
  }
  const covered = new Set(matches.map(({ field }) => field));
  const extra = [...values.keys()].filter((name) => !covered.has(name) && !NEEDS_NO_CONDITION.has(name));
  if (extra.length > 0) throw againstPolicy(`Extra input fields: ${extra.join(", ")}`);

  const ranges = parsed.filter((condition) => "max" in condition);
  return { min: Math.max(0, ...ranges.map(({ min }) => min)), max: Math.min(...ranges.map(({ max }) => max)) };
}

function holds({ operator, field, operand }: Match, value: string | undefined): boolean {
  if (field.startsWith("x-ignore-")) return true;
  if (value === undefined) return false;
  if (operator === "eq") return value === operand;
  // Browsers act on the last type of a list, so "image/png,text/html" must not pass for an image.
  const items = field === "content-type" ? value.split(",").map((item) => item.trim()) : [value];
  return items.every((item) => item.startsWith(operand));
}

function parsePolicy(base64: string): v.InferOutput<typeof Policy> {
  const bytes = decodeCanonical(base64.replace(/\r?\n/g, ""), "base64");
  if (!bytes) throw invalidPolicy("It is not base64.");
  const policy = v.safeParse(Policy, readJson(bytes));
  if (policy.success) return policy.output;
  throw invalidPolicy('It must hold only an "expiration", such as 2026-01-29T18:53:01Z, and a list of "conditions".');
}

function readJson(bytes: Uint8Array): unknown {
  try {
    return parseJson(bytes);
  } catch (error) {
    throw error instanceof ServiceError ? invalidPolicy(error.message) : error;
  }
}

function parseCondition(condition: unknown, index: number): Match | SizeRange {
  const range = v.safeParse(RangeCondition, condition);
  if (range.success) return { min: range.output[1], max: range.output[2] };

  const match = v.safeParse(MatchCondition, asList(condition));
  if (!match.success) {
    const forms =
      '{"field": "value"}, ["eq" or "starts-with", "$field", "value"] or ["content-length-range", min, max]';
    throw invalidPolicy(`Condition ${index + 1} must be ${forms}.`);
  }
  const [operator, variable, operand] = match.output;
  return { operator, field: variable.slice(1).toLowerCase(), operand };
}

/** `{"field": "value"}` is short for `["eq", "$field", "value"]`. */
function asList(condition: unknown): unknown {
  if (typeof condition !== "object" || condition === null || Array.isArray(condition)) return condition;
  return Object.entries(condition).flatMap(([field, value]) => ["eq", `$${field}`, value]);
}

function invalidPolicy(problem: string): ServiceError {
  return new ServiceError("InvalidPolicyDocument", `The form's policy is not valid. ${problem}`);
}

function againstPolicy(problem: string): ServiceError {
  return new ServiceError("AccessDenied", `Invalid according to Policy: ${problem}.`);
}
