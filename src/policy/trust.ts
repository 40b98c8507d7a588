// Who may take a role, and what folder that gives them.
import { ServiceError } from "../base/errors.ts";
import { checkKey } from "../s3/names.ts";
import type { WebIdentity } from "../token/session.ts";
import { matchesPattern, type Pattern } from "./pattern.ts";

const SUBJECT_VARIABLE = "${sub}";

export interface Trust {
  readonly userIds: readonly string[];
  /** In each, the subject is a pattern: `*` stands for any run of characters and `?` for any one. */
  readonly oidc: readonly WebIdentity[];
}

/** Google's tokens have this as their `iss`, with or without `https://`. A role that names it so takes both forms. */
export const GOOGLE_ISSUER = "accounts.google.com";

/** The URL of the OIDC provider that a role names. */
export function issuerUrl(issuer: string): string {
  return issuer === GOOGLE_ISSUER ? `https://${issuer}` : issuer;
}

export function trustsWebIdentity({ oidc }: Trust, { issuer, audience, subject }: WebIdentity): boolean {
  return oidc.some(
    (entry) =>
      entry.issuer === issuer && entry.audience === audience && matchesPattern(wildcardsOf(entry.subject), subject, {}),
  );
}

/** Unlike a policy's text, this has no variables. */
function wildcardsOf(text: string): Pattern {
  const words = text.split(/([*?])/).filter((word) => word !== "");
  return words.map((word) => (word === "*" || word === "?" ? { kind: word } : { kind: "text", text: word }));
}

/** https, or http to this machine, where nobody is on the way. */
export function isProtected(url: URL): boolean {
  return url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url));
}

export function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/** Throws unless the prefix is plain text, or gives each subject of this trust a folder that no other can reach. */
export function checkRolePrefix(prefix: string, { userIds, oidc }: Trust, bucket: string): void {
  const refuse = (rule: string) => new ServiceError("InvalidArgument", `A role's prefix ${rule}.`);
  const [before = "", after, ...more] = prefix.split(SUBJECT_VARIABLE);
  if (`${before} ${after}`.includes("${") || more.length > 0) {
    throw refuse(`may hold ${SUBJECT_VARIABLE} once, and no other variable`);
  }
  checkKey(prefix, bucket);
  if (/^\/|\/\//.test(prefix))
    throw refuse(
      `cannot start with "/" or hold "//". Has a shell swallowed its ${SUBJECT_VARIABLE}? Put it in single quotes`,
    );
  if (after === undefined) return;

  if (!after.startsWith("/")) {
    throw refuse(`needs "/" after ${SUBJECT_VARIABLE}, or the subject "al" would reach what belongs to "alice"`);
  }
  if (userIds.length > 0) throw refuse(`with ${SUBJECT_VARIABLE} cannot trust users, who have no subject`);
  if (new Set(oidc.map(({ issuer }) => issuer)).size > 1) {
    throw refuse(`with ${SUBJECT_VARIABLE} can trust only one issuer, since two could give out the same subject`);
  }
}

/** The prefix of one caller, or `undefined` if they can have none. */
export function fillRolePrefix(prefix: string, subject: string | undefined): string | undefined {
  if (!prefix.includes(SUBJECT_VARIABLE)) return prefix;
  if (subject === "" || !subject?.isWellFormed()) return undefined;
  return prefix.split(SUBJECT_VARIABLE).join(folderName(subject));
}

/**
 * One path segment, which no two subjects share. Beside the separators and "%" itself, it encodes all that is not
 * printable ASCII, since R2 takes names that differ only in their Unicode form for one, and a name of just dots.
 */
function folderName(subject: string): string {
  if (/^\.+$/.test(subject)) return subject.replaceAll(".", "%2E");
  return subject.replace(/[%/\\]|[^!-~]/gu, encodeURIComponent);
}
