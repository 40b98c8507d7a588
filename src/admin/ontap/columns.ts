import { DURATION_FORMS, parseDuration } from "../../base/duration.ts";
import { expiryOf, firstKey, type Holder, SVM_NAME } from "./records.ts";
import { parseTime, TIME_FORMS } from "./time.ts";

/** What is compared in place of a field's text, so that P1D equals PT24H. `null` stands for a field that is not set. */
export type Value = string | number | null;

/** A field that a listing can be filtered and ordered by. */
export interface Column {
  textOf(holder: Holder): string | undefined;
  /** Gives `undefined` for text that is not of the column's `form`. */
  parse(text: string): string | number | undefined;
  readonly form: string;
}

const TEXT = { parse: (text: string) => text, form: "text" };

export const COLUMNS = {
  name: { ...TEXT, textOf: ({ user }) => user.name },
  comment: { ...TEXT, textOf: ({ user }) => user.comment },
  access_key: { ...TEXT, textOf: (holder) => firstKey(holder)?.id },
  "svm.name": { ...TEXT, textOf: () => SVM_NAME },
  key_time_to_live: { parse: parseDuration, form: DURATION_FORMS, textOf: (holder) => firstKey(holder)?.timeToLive },
  key_expiry_time: { parse: parseTime, form: TIME_FORMS, textOf: (holder) => expiryOf(firstKey(holder)) },
} satisfies Record<string, Column>;

export type ColumnName = keyof typeof COLUMNS;
export const COLUMN_NAMES = Object.keys(COLUMNS) as ColumnName[];

export function valueIn(column: Column, holder: Holder): Value {
  const text = column.textOf(holder);
  return text === undefined ? null : (column.parse(text) ?? null);
}

/** A field that is not set comes last. */
export function compareValues(left: Value, right: Value): number {
  if (left === right) return 0;
  if (left === null || right === null) return left === null ? 1 : -1;
  return left < right ? -1 : 1;
}
