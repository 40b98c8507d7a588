import { type ConditionElement, itemsOf, type Placed, quote, refuse, type Statement } from "./grammar.ts";
import { readBoolean } from "./literals.ts";
import { OPERATORS, type Operator, type ValueTest } from "./operators.ts";
import { CONDITION_KEYS, type ConditionKey, type ConditionValues, findName, type KeyDefinition } from "./vocabulary.ts";

export type ConditionTest = (values: ConditionValues) => boolean;

/** One key under one operator, with the values that the policy gives it. */
interface Clause {
  readonly key: ConditionKey;
  readonly place: string;
  readonly expected: Placed<string>[];
}

const IF_EXISTS = "IfExists";
const SET_QUALIFIER = /^(ForAnyValue|ForAllValues):/;
const KEY_NAMES = Object.keys(CONDITION_KEYS) as ConditionKey[];

/** A statement's condition holds when every one of its clauses does. */
export function compileCondition({ value: statement, place }: Placed<Statement>): ConditionTest {
  const tests = Object.entries(statement.Condition ?? {}).flatMap(([operatorName, block]) => {
    const blockPlace = `${place}.Condition.${operatorName}`;
    const compileClause = findOperator(operatorName, blockPlace);
    return clausesOf(block, blockPlace).map(compileClause);
  });
  return (values) => tests.every((test) => test(values));
}

function findOperator(name: string, place: string): (clause: Clause) => ConditionTest {
  if (name === "Null") return compileNull;
  const ifExists = name.endsWith(IF_EXISTS);
  const operator = OPERATORS.get(ifExists ? name.slice(0, -IF_EXISTS.length) : name);
  if (operator) return (clause) => compileComparison(clause, operator, ifExists);

  if (name === `Null${IF_EXISTS}`) refuse(place, "Null already asks whether the key exists. Drop IfExists.");
  if (SET_QUALIFIER.test(name)) refuse(place, "Every key here has one value. Drop ForAnyValue: or ForAllValues:.");
  const known = [...OPERATORS.keys()].join(", ");
  return refuse(place, `This is not a known operator. Use Null, or one of these, with or without IfExists: ${known}.`);
}

function clausesOf(block: ConditionElement[string], blockPlace: string): Clause[] {
  const entries = Object.entries(block);
  if (entries.length === 0) refuse(blockPlace, "It tests nothing. Give it a condition key, or remove it.");

  return entries.map(([name, written]) => {
    const place = `${blockPlace}.${name}`;
    const key = findName(KEY_NAMES, name);
    if (!key) refuse(place, `This is not a known condition key. Use one of ${KEY_NAMES.join(", ")}.`);
    // IAM makes no difference between 5 and "5", or between true and "true".
    const expected = itemsOf(written, place).map((item) => ({ value: String(item.value), place: item.place }));
    return { key, place, expected };
  });
}

function compileNull({ key, expected }: Clause): ConditionTest {
  const answers = expected.map(readBoolean);
  return (values) => answers.includes(values[key] === undefined);
}

/** A positive operator needs one of the policy's values to match, and a negated one needs none to. */
function compileComparison(clause: Clause, operator: Operator, ifExists: boolean): ConditionTest {
  checkType(clause, operator);
  const { key, expected } = clause;
  const tests = expected.map((value) => compileValue(key, operator, value));
  const negated = operator.negated ?? false;

  return (values) => {
    const actual = values[key];
    // A missing key matches no value, so a negated operator holds, as on AWS.
    if (actual === undefined) return ifExists || negated;
    const isListed = tests.some((test) => test(actual, values));
    return negated ? !isListed : isListed;
  };
}

function checkType({ key, place }: Clause, operator: Operator): void {
  const { type } = CONDITION_KEYS[key];
  if (operator.types.includes(type)) return;
  const fitting = [...OPERATORS].filter(([, other]) => other.types.includes(type)).map(([name]) => name);
  refuse(place, `The operator does not fit this key, whose type is ${type}. Use ${fitting.join(", ")} or Null.`);
}

function compileValue(key: ConditionKey, operator: Operator, expected: Placed<string>): ValueTest {
  const test = operator.compile(expected);
  const { oneOf, isAccount }: KeyDefinition = CONDITION_KEYS[key];
  if (isAccount && !/^\d{12}$|[*?$]/.test(expected.value)) {
    refuse(expected.place, `${quote(expected.value)} can never match. An account id is a string of 12 digits.`);
  }
  if (oneOf && !oneOf.some((possible) => test(possible, {}))) {
    refuse(expected.place, `${quote(expected.value)} can never match. The key is one of ${oneOf.join(", ")}.`);
  }
  return test;
}
