import { ServiceError } from "../base/errors.ts";

/** IAM lets a list of one be written without its brackets. */
export type OneOrMany<Item> = Item | Item[];

export type Scalar = string | number | boolean;

export type PrincipalElement = "*" | { AWS: OneOrMany<string> };

/** Values by condition key, by operator. */
export type ConditionElement = Record<string, Record<string, OneOrMany<Scalar>>>;

export interface Statement {
  Sid?: string;
  Effect: "Allow" | "Deny";
  Principal?: PrincipalElement;
  NotPrincipal?: PrincipalElement;
  Action?: OneOrMany<string>;
  NotAction?: OneOrMany<string>;
  Resource?: OneOrMany<string>;
  NotResource?: OneOrMany<string>;
  Condition?: ConditionElement;
}

/** An IAM policy, as its author wrote it. */
export interface PolicyDocument {
  Version?: "2012-10-17" | "2008-10-17";
  Id?: string;
  Statement: OneOrMany<Statement>;
}

/** A part of a document with its place there, such as `Statement[1].Action[0]`, so that a refusal can point at it. */
export interface Placed<Value> {
  readonly value: Value;
  readonly place: string;
}

export function refuse(place: string, problem: string): never {
  throw new ServiceError("MalformedPolicy", `${place}: ${problem}`);
}

export function itemsOf<Item>(items: OneOrMany<Item>, place: string): Placed<Item>[] {
  if (!Array.isArray(items)) return [{ value: items, place }];
  return items.map((value, index) => ({ value, place: `${place}[${index}]` }));
}

/** Replaces each item and keeps the form: a single item stays single. */
export function mapItems<Item>(
  items: OneOrMany<Item>,
  place: string,
  replace: (item: Placed<Item>) => Item,
): OneOrMany<Item> {
  return Array.isArray(items) ? itemsOf(items, place).map(replace) : replace({ value: items, place });
}

export function statementsOf(document: PolicyDocument): Placed<Statement>[] {
  return itemsOf(document.Statement, "Statement");
}

/** The entries of an element, or of its Not form. */
export interface Element {
  readonly negated: boolean;
  readonly entries: Placed<string>[];
}

/** Reads an element that a statement must have in exactly one of its two forms. */
export function elementOf(statement: Placed<Statement>, name: "Principal" | "Action" | "Resource"): Element {
  const plain = statement.value[name];
  const inverse = statement.value[`Not${name}`];
  if (plain !== undefined && inverse !== undefined) {
    refuse(statement.place, `It has both ${name} and Not${name}. Keep one.`);
  }
  const written = plain ?? inverse ?? refuse(statement.place, `It needs ${name} or Not${name}.`);
  const negated = plain === undefined;
  const place = `${statement.place}.${negated ? "Not" : ""}${name}`;
  if (typeof written === "string" || Array.isArray(written)) return { negated, entries: itemsOf(written, place) };
  return { negated, entries: itemsOf(written.AWS, `${place}.AWS`) };
}

export function hasPrincipal(statement: Statement): boolean {
  return statement.Principal !== undefined || statement.NotPrincipal !== undefined;
}

/** Shows the author's text in a message, with quotes and line breaks escaped. */
export function quote(value: Scalar): string {
  return JSON.stringify(value);
}
