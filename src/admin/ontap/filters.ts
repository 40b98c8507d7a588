import { ServiceError } from "../../base/errors.ts";
import { splitOnce } from "../../base/target.ts";
import { matchesPattern, type Piece } from "../../policy/pattern.ts";
import { COLUMN_NAMES, COLUMNS, type ColumnName, compareValues, valueIn } from "./columns.ts";
import type { Holder } from "./records.ts";

export type Filter = (holder: Holder) => boolean;

/** The longer signs come first, since they start with the shorter ones. */
const COMPARISONS: readonly [sign: string, holds: (order: number) => boolean][] = [
  ["<=", (order) => order <= 0],
  [">=", (order) => order >= 0],
  ["<", (order) => order < 0],
  [">", (order) => order > 0],
];

/** A "|" that has an even number of double quotes after it, and so stands outside of any. */
const OR = /\|(?=[^"]*(?:"[^"]*"[^"]*)*$)/;
const QUOTED = /^"([^"]*)"$|^\{([^{}]*)\}$/;

/** A record must pass the pattern of every field that has one, by any one of that pattern's alternatives. */
export function compileFilters(patterns: Partial<Record<ColumnName, string>>): Filter {
  const byField = COLUMN_NAMES.flatMap((name) => {
    const alternatives = patterns[name]?.split(OR).map((term) => compileTerm(name, term));
    return alternatives ? [alternatives] : [];
  });
  return (holder) => byField.every((alternatives) => alternatives.some((passes) => passes(holder)));
}

/** As on ONTAP, a field that is not set passes `null` and nothing else, not even a negation. */
function compileTerm(name: ColumnName, term: string): Filter {
  const isSet: Filter = (holder) => COLUMNS[name].textOf(holder) !== undefined;
  if (term === "null") return (holder) => !isSet(holder);
  if (term === "!null") return isSet;
  const isNegated = term.startsWith("!");
  const test = compileTest(name, isNegated ? term.slice(1) : term);
  return (holder) => isSet(holder) && test(holder) !== isNegated;
}

function compileTest(name: ColumnName, term: string): Filter {
  for (const [sign, holds] of COMPARISONS) {
    if (term.startsWith(sign)) return compileComparison(name, term.slice(sign.length), holds);
  }
  if (!QUOTED.test(term) && term.includes("..")) {
    const [lowest, highest] = splitOnce(term, "..");
    const reachesLowest = compileComparison(name, lowest, (order) => order >= 0);
    const staysWithinHighest = compileComparison(name, highest, (order) => order <= 0);
    return (holder) => reachesLowest(holder) && staysWithinHighest(holder);
  }
  if (!QUOTED.test(term) && term.includes("*")) {
    const pattern = term.split(/(\*)/).map((text): Piece => (text === "*" ? { kind: "*" } : { kind: "text", text }));
    return (holder) => matchesPattern(pattern, COLUMNS[name].textOf(holder) ?? "", {});
  }
  return compileComparison(name, term, (order) => order === 0);
}

function compileComparison(name: ColumnName, written: string, holds: (order: number) => boolean): Filter {
  const column = COLUMNS[name];
  const operand = column.parse(QUOTED.test(written) ? written.slice(1, -1) : written);
  if (operand === undefined) {
    throw new ServiceError("InvalidArgument", `"${name}" in the query must be compared with ${column.form}.`);
  }
  return (holder) => holds(compareValues(valueIn(column, holder), operand));
}
