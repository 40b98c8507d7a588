import { parseIpAddress, rangeContains } from "../base/ip.ts";
import { matchesArn } from "./arn.ts";
import type { Placed, Scalar } from "./grammar.ts";
import { readArn, readBoolean, readDate, readIpRange, readNumber } from "./literals.ts";
import { fillTemplate, matchesPattern, parsePattern, parseTemplate } from "./pattern.ts";
import type { ConditionValues, KeyType } from "./vocabulary.ts";

/** Compares the request's value of a key with one value from the policy. */
export type ValueTest = (actual: Scalar, values: ConditionValues) => boolean;

export interface Operator {
  /** The types of key that it can compare. */
  readonly types: readonly KeyType[];
  /** Parses one value from the policy, or refuses it. A negated operator compiles the test of its positive twin. */
  readonly compile: (expected: Placed<string>) => ValueTest;
  readonly negated?: true;
}

const stringEquals: Operator = {
  types: ["string", "arn"],
  compile(expected) {
    const template = parseTemplate(expected);
    return (actual, values) => matchesPattern(template, String(actual), values);
  },
};

const stringEqualsIgnoreCase: Operator = {
  types: ["string", "arn"],
  compile(expected) {
    const template = parseTemplate(expected);
    return (actual, values) => fillTemplate(template, values)?.toLowerCase() === String(actual).toLowerCase();
  },
};

const stringLike: Operator = {
  types: ["string", "arn"],
  compile(expected) {
    const pattern = parsePattern(expected);
    return (actual, values) => matchesPattern(pattern, String(actual), values);
  },
};

const arnLike: Operator = {
  types: ["arn"],
  compile(expected) {
    const pattern = readArn(expected);
    return (actual, values) => matchesArn(pattern, String(actual), values);
  },
};

const bool: Operator = {
  types: ["boolean"],
  compile(expected) {
    const wanted = readBoolean(expected);
    return (actual) => actual === wanted;
  },
};

const ipAddress: Operator = {
  types: ["ip"],
  compile(expected) {
    const range = readIpRange(expected);
    return (actual) => {
      const address = parseIpAddress(String(actual));
      return address !== undefined && rangeContains(range, address);
    };
  },
};

function not(operator: Operator): Operator {
  return { ...operator, negated: true };
}

/** The six comparisons that numbers and dates share. */
function comparisons(family: string, type: KeyType, read: (text: Placed<string>) => number): [string, Operator][] {
  const comparing = (holds: (actual: number, bound: number) => boolean): Operator => ({
    types: [type],
    compile(expected) {
      const bound = read(expected);
      return (actual) => holds(Number(actual), bound);
    },
  });
  const equals = comparing((actual, bound) => actual === bound);
  return [
    [`${family}Equals`, equals],
    [`${family}NotEquals`, not(equals)],
    [`${family}LessThan`, comparing((actual, bound) => actual < bound)],
    [`${family}LessThanEquals`, comparing((actual, bound) => actual <= bound)],
    [`${family}GreaterThan`, comparing((actual, bound) => actual > bound)],
    [`${family}GreaterThanEquals`, comparing((actual, bound) => actual >= bound)],
  ];
}

/** Every operator that compares values. Null and the suffix IfExists ask whether there is one: see conditions.ts. */
export const OPERATORS: ReadonlyMap<string, Operator> = new Map([
  ["StringEquals", stringEquals],
  ["StringNotEquals", not(stringEquals)],
  ["StringEqualsIgnoreCase", stringEqualsIgnoreCase],
  ["StringNotEqualsIgnoreCase", not(stringEqualsIgnoreCase)],
  ["StringLike", stringLike],
  ["StringNotLike", not(stringLike)],
  // On AWS too, ArnEquals takes wildcards and is the same as ArnLike.
  ["ArnEquals", arnLike],
  ["ArnNotEquals", not(arnLike)],
  ["ArnLike", arnLike],
  ["ArnNotLike", not(arnLike)],
  ...comparisons("Numeric", "number", readNumber),
  ...comparisons("Date", "date", readDate),
  ["Bool", bool],
  ["IpAddress", ipAddress],
  ["NotIpAddress", not(ipAddress)],
]);
