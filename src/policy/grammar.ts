// The policy language: the structure of a document, and the actions, condition keys and variables that it can use.
import { ServiceError } from "../base/errors.ts";

/** IAM lets a list of one be written without its brackets. */
type OneOrMany<Item> = Item | Item[];

export type Scalar = string | number | boolean;

type PrincipalElement = "*" | { AWS: OneOrMany<string> };

/** Maps each operator to its condition keys, and each key to its values. */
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

/** A value in a document with its path, such as `Statement[1].Action[0]`, so that an error can point to it. */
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

/** The entries of Principal, Action or Resource. `negated` is true for NotPrincipal, NotAction and NotResource. */
export interface Element {
  readonly negated: boolean;
  readonly entries: Placed<string>[];
}

/** Reads an element such as Action. A statement must have either the element or its Not form, but not both. */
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

export const SERVICES = ["s3express", "kms"] as const;
export type Service = (typeof SERVICES)[number];

/** The TypeScript type of a request's value, for each type of condition key. */
interface ValueByType {
  string: string;
  arn: string;
  number: number;
  /** Milliseconds since 1970. */
  date: number;
  boolean: boolean;
  /** An IPv4 or IPv6 address. */
  ip: string;
}

export type KeyType = keyof ValueByType;

export interface KeyDefinition {
  readonly type: KeyType;
  /**
   * All values that the key can have on AWS. A policy value that matches none is a typo, which would disable a Deny.
   */
  readonly oneOf?: readonly string[];
  /** The key's value is an account id, so a policy value in any other format is also a typo. */
  readonly isAccount?: true;
}

/** Every condition key, in its canonical spelling. */
export const CONDITION_KEYS = {
  "s3express:SessionMode": { type: "string", oneOf: ["ReadOnly", "ReadWrite"] },
  "s3express:authType": { type: "string", oneOf: ["REST-HEADER", "REST-QUERY-STRING", "POST"] },
  "s3express:signatureAge": { type: "number" },
  "s3express:signatureversion": { type: "string", oneOf: ["AWS4-HMAC-SHA256", "AWS"] },
  "s3express:ResourceAccount": { type: "string", isAccount: true },
  "aws:username": { type: "string" },
  "aws:PrincipalArn": { type: "arn" },
  "aws:PrincipalAccount": { type: "string", isAccount: true },
  "aws:CurrentTime": { type: "date" },
  "aws:SourceIp": { type: "ip" },
  "aws:SecureTransport": { type: "boolean" },
  "bucketpass:Prefix": { type: "string" },
} as const satisfies Record<string, KeyDefinition>;

export type ConditionKey = keyof typeof CONDITION_KEYS;

/** What the server knows about one request. A key that does not apply is left out, never given an empty value. */
export type ConditionValues = {
  readonly [Key in ConditionKey]?: ValueByType[(typeof CONDITION_KEYS)[Key]["type"]] | undefined;
};

/** The keys that a policy may use as `${key}` variables. The client cannot choose the value of any of them. */
export const VARIABLES = ["aws:username", "aws:PrincipalAccount"] as const satisfies readonly ConditionKey[];

export type Variable = (typeof VARIABLES)[number];

/** Finds the canonical spelling of a name. As on AWS, the case of a key's name does not matter. */
export function findName<Name extends string>(names: readonly Name[], written: string): Name | undefined {
  return names.find((name) => name.toLowerCase() === written.toLowerCase());
}
