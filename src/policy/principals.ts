import {
  elementOf,
  hasPrincipal,
  mapItems,
  type Placed,
  type PolicyDocument,
  quote,
  refuse,
  type Statement,
  statementsOf,
} from "./grammar.ts";

export interface NamedUser {
  readonly arn: string;
  readonly account: string;
  readonly name: string;
}

/**
 * One entry of Principal or NotPrincipal. An author names a user by ARN, but a name can pass to someone else. So before
 * a policy is stored, each named user is bound to an id, which is never used again.
 */
export type PrincipalEntry =
  | { readonly kind: "everyone" }
  | { readonly kind: "account"; readonly account: string }
  | { readonly kind: "named user"; readonly user: NamedUser }
  | { readonly kind: "bound user"; readonly id: string };

const ACCOUNT_ID = /^(\d{12})$/;
const ROOT_ARN = /^arn:aws:iam::(\d{12}):root$/;
const USER_ARN = /^arn:aws:iam::(\d{12}):user\/([A-Za-z0-9_+=,.@-]{1,64})$/;
const PRINCIPAL_ID = /^AIDA(\d{19})$/;

export function userArn(user: { readonly account: string; readonly name: string }): string {
  return `arn:aws:iam::${user.account}:user/${user.name}`;
}

/** A user's id as a policy holds it. AIDA is the prefix of user ids on AWS. */
export function principalId(userId: string): string {
  return `AIDA${userId}`;
}

export function parsePrincipal({ value, place }: Placed<string>): PrincipalEntry {
  if (value === "*") return { kind: "everyone" };

  const [, wholeAccount] = ACCOUNT_ID.exec(value) ?? ROOT_ARN.exec(value) ?? [];
  if (wholeAccount) return { kind: "account", account: wholeAccount };

  const [, account, name] = USER_ARN.exec(value) ?? [];
  if (account && name) return { kind: "named user", user: { arn: value, account, name } };

  const [, id] = PRINCIPAL_ID.exec(value) ?? [];
  if (id) return { kind: "bound user", id };

  const fix = value.includes("*")
    ? 'A wildcard must stand alone. To match names, use "*" with a condition on aws:PrincipalArn.'
    : 'Write "arn:aws:iam::ACCOUNT:user/NAME", "arn:aws:iam::ACCOUNT:root", an account id of 12 digits, or "*".';
  return refuse(place, `${quote(value)} is not a principal. ${fix}`);
}

/** The users that a document names by ARN, each once. */
export function namedUsers(document: PolicyDocument): NamedUser[] {
  const users = principalsOf(document).flatMap((entry) => (entry.kind === "named user" ? [entry.user] : []));
  const userByArn = new Map(users.map((user) => [user.arn, user]));
  return [...userByArn.values()];
}

/** The ids of the users that a document is bound to, each once and without the AIDA prefix. */
export function boundUserIds(document: PolicyDocument): string[] {
  const ids = principalsOf(document).flatMap((entry) => (entry.kind === "bound user" ? [entry.id] : []));
  return [...new Set(ids)];
}

/** Makes the document to store: each user's ARN gives way to their id. */
export function bindPrincipals(document: PolicyDocument, idByArn: ReadonlyMap<string, string>): PolicyDocument {
  return replacePrincipals(document, (entry) => {
    if (parsePrincipal(entry).kind !== "named user") return entry.value;
    const id = idByArn.get(entry.value);
    if (id !== undefined) return principalId(id);
    return refuse(entry.place, `There is no user ${quote(entry.value)}. Check the account, or create the user first.`);
  });
}

/** Makes the document to show. A deleted user has no ARN and stays an id, as on AWS. */
export function unbindPrincipals(document: PolicyDocument, arnById: ReadonlyMap<string, string>): PolicyDocument {
  return replacePrincipals(document, (entry) => {
    const principal = parsePrincipal(entry);
    const arn = principal.kind === "bound user" ? arnById.get(principal.id) : undefined;
    return arn ?? entry.value;
  });
}

function principalsOf(document: PolicyDocument): PrincipalEntry[] {
  return statementsOf(document)
    .filter((statement) => hasPrincipal(statement.value))
    .flatMap((statement) => elementOf(statement, "Principal").entries)
    .map(parsePrincipal);
}

function replacePrincipals(document: PolicyDocument, replace: (entry: Placed<string>) => string): PolicyDocument {
  function replaceInStatement({ value: statement, place }: Placed<Statement>): Statement {
    const name = statement.NotPrincipal === undefined ? "Principal" : "NotPrincipal";
    const element = statement[name];
    if (element === undefined || element === "*") return statement;
    return { ...statement, [name]: { AWS: mapItems(element.AWS, `${place}.${name}.AWS`, replace) } };
  }
  return { ...document, Statement: mapItems(document.Statement, "Statement", replaceInStatement) };
}
