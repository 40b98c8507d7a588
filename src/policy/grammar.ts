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

export const SERVICES = ["s3express", "kms"] as const;
export type Service = (typeof SERVICES)[number];

/** Every action that a policy can name. CreateSession is the one right to data. */
export const ACTIONS = [
  "s3express:CreateSession",
  "s3express:CreateBucket",
  "s3express:DeleteBucket",
  "s3express:ListAllMyDirectoryBuckets",
  "s3express:PutBucketPolicy",
  "s3express:GetBucketPolicy",
  "s3express:DeleteBucketPolicy",
  "s3express:PutEncryptionConfiguration",
  "s3express:GetEncryptionConfiguration",
  "s3express:PutBucketCORS",
  "s3express:GetBucketCORS",
  "s3express:PutBucketAcl",
  "s3express:GetBucketAcl",
  "s3express:GetBucketLocation",
  "kms:GenerateDataKey",
  "kms:Decrypt",
] as const;

export type Action = (typeof ACTIONS)[number];

/** How a request carries a value of each type. */
export interface ValueByType {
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
  /** All the values that AWS gives the key. A policy value that matches none is a typo, which would disarm a Deny. */
  readonly oneOf?: readonly string[];
  /** The key holds an account id, so a value of another shape is such a typo too. */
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

/** The keys that a policy may write as `${key}`. None of them is text that the client chooses. */
export const VARIABLES = ["aws:username", "aws:PrincipalAccount"] as const satisfies readonly ConditionKey[];

export type Variable = (typeof VARIABLES)[number];

/** Finds the canonical spelling of a name. As on AWS, the case of a key's name does not matter. */
export function findName<Name extends string>(names: readonly Name[], written: string): Name | undefined {
  return names.find((name) => name.toLowerCase() === written.toLowerCase());
}
