import { type Command, InvalidArgumentError, Option } from "commander";
import type { RoleAnswer } from "../../admin/native/roles.ts";
import { parseJson } from "../../base/json.ts";
import type { SessionMode } from "../../token/scope.ts";
import { apiPath } from "../client.ts";
import { adminClientOf, confirm, examples, modeOption, prefixOption, printHint, show } from "../command.ts";
import { readInput } from "../input.ts";
import { type Columns, details, printToStderr, shellWord, table, UsageError } from "../output.ts";

export type Trust = RoleAnswer["trust"];

interface RoleOptions {
  readonly bucket?: string;
  readonly mode?: SessionMode;
  readonly prefix?: string;
  readonly wholeBucket?: true;
  readonly maxSeconds?: number;
  readonly user?: string[];
  readonly oidcIssuer?: string[];
  readonly oidcAudience?: string[];
  readonly oidcSubject?: string[];
  readonly clearUsers?: true;
  readonly clearOidc?: true;
  readonly trust?: string;
}

const SUBJECT_VARIABLE = "${sub}";

const COMMON_COLUMNS: Columns<RoleAnswer> = {
  Name: (role) => role.name,
  Bucket: (role) => (role.bucket_deleted ? `${role.bucket} (deleted)` : role.bucket),
  Mode: (role) => role.mode,
  Prefix: (role) => role.prefix,
  "Max seconds": (role) => role.max_seconds,
  Users: (role) => role.trust.users,
};
const SUMMARY: Columns<RoleAnswer> = {
  ...COMMON_COLUMNS,
  Issuers: (role) => [...new Set(role.trust.oidc.map(({ issuer }) => issuer))],
};
const DETAILS: Columns<RoleAnswer> = {
  ...COMMON_COLUMNS,
  Created: (role) => role.creation_time,
  ARN: (role) => role.arn,
  Id: (role) => role.id,
};
const WEB_IDENTITIES: Columns<Trust["oidc"][number]> = {
  Issuer: (entry) => entry.issuer,
  Audience: (entry) => entry.audience,
  Subject: (entry) => entry.subject,
};

export function addRoleCommands(program: Command): void {
  const role = program.command("role").description("manage roles, which users and web identities assume through STS");

  addRoleOptions(role.command("create <name>"), { isNew: true })
    .description("create a role: one bucket and mode, for those whom it trusts")
    .addHelpText(
      "after",
      examples(
        "bucketpass role create reader --bucket photos --mode ReadOnly --user alice --user bob",
        "bucketpass role create app --bucket photos --mode ReadWrite --prefix 'users/${sub}/' \\",
        "  --oidc-issuer https://id.example.com --oidc-audience photo-app --oidc-subject '*'",
      ),
    )
    .action(create);

  role
    .command("list")
    .description("list all roles")
    .addHelpText("after", examples("bucketpass role list"))
    .action(async (_options, command: Command) => {
      const admin = await adminClientOf(command);
      const roles = await admin.list<RoleAnswer>(apiPath(["roles"]));
      show(command, roles, table(roles, SUMMARY));
    });

  role
    .command("show <name>")
    .description("show a role, with its ARN and whom it trusts")
    .addHelpText("after", examples("bucketpass role show reader --json | jq .trust > trust.json"))
    .action(async (name: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      showRole(command, await admin.call("GET", apiPath(["roles", name])));
    });

  addRoleOptions(role.command("update <name>"), { isNew: false })
    .description("change the given settings; --user replaces all of its users, and --oidc-* all of its web identities")
    .addHelpText(
      "after",
      examples(
        "bucketpass role update reader --user alice --user carol --max-seconds 7200",
        "bucketpass role update reader --trust trust.json",
      ),
    )
    .action(update);

  role
    .command("delete <name>")
    .description("delete a role, and end its sessions")
    .addHelpText("after", examples("bucketpass role delete reader"))
    .action(async (name: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      await admin.call("DELETE", apiPath(["roles", name]));
      confirm(command, `Deleted the role ${name}.`);
    });
}

async function create(name: string, options: RoleOptions, command: Command): Promise<void> {
  const fields = roleFieldsOf(options);
  const lists = trustListsOf(options);
  if (options.trust === undefined && !lists.users && !lists.oidc) {
    throw new UsageError("Say who may assume the role, with --user, the three --oidc-* options, or --trust.");
  }
  const trust = options.trust === undefined ? lists : await readTrust(options.trust);
  const admin = await adminClientOf(command);
  const role = await admin.call<RoleAnswer>("POST", apiPath(["roles"]), { name, ...fields, trust });
  showRole(command, role);
  warnOfSharedPrefix(role);
  if (role.trust.users.length > 0) printHint(command, ...profileAdvice(role, admin.origin));
  if (role.trust.oidc.length > 0) printHint(command, ...webIdentityAdvice(role, admin.origin));
}

async function update(name: string, options: RoleOptions, command: Command): Promise<void> {
  if (Object.keys(options).length === 0) throw new UsageError("Say what to change. --help lists the options.");
  const fields = roleFieldsOf(options);
  const lists = trustListsOf(options);
  const path = apiPath(["roles", name]);
  const admin = await adminClientOf(command);

  // The API replaces the whole trust. Read it first, so that changing one of its two lists keeps the other.
  const before = lists.users || lists.oidc ? (await admin.call<RoleAnswer>("GET", path)).trust : undefined;
  const trust = options.trust === undefined ? before && { ...before, ...lists } : await readTrust(options.trust);
  const role = await admin.call<RoleAnswer>("PATCH", path, { ...fields, trust });
  showRole(command, role);
  if (fields.prefix !== undefined || lists.oidc || options.trust) warnOfSharedPrefix(role);
  if (before) reportRemovedTrust(before, role.trust);
}

function showRole(command: Command, role: RoleAnswer): void {
  const { oidc } = role.trust;
  show(command, role, [...details(role, DETAILS), ...(oidc.length > 0 ? ["", ...table(oidc, WEB_IDENTITIES)] : [])]);
}

/** Without single quotes, a shell turns users/u-${sub}/ into users/u-/. That is a valid prefix, so we can only warn. */
function warnOfSharedPrefix({ prefix, trust: { oidc } }: RoleAnswer): void {
  const trustsMany = oidc.length > 1 || oidc.some(({ subject }) => /[*?]/.test(subject));
  if (!trustsMany || prefix?.includes(SUBJECT_VARIABLE)) return;
  const shared = prefix === null ? "the whole bucket" : `the prefix ${prefix}`;
  printToStderr(
    `Warning: all subjects share ${shared}. For a folder each, put ${SUBJECT_VARIABLE}/ in the prefix, in single quotes.`,
  );
}

/** Lists who is no longer trusted, in case the user expected --user to add to the list instead of replacing it. */
function reportRemovedTrust(before: Trust, after: Trust): void {
  const namesIn = ({ users, oidc }: Trust) => [
    ...users,
    ...oidc.map(({ issuer, audience, subject }) => `${subject} of ${issuer} for ${audience}`),
  ];
  const kept = new Set(namesIn(after));
  const dropped = namesIn(before).filter((name) => !kept.has(name));
  if (dropped.length > 0) printToStderr(`Removed from the trust: ${dropped.join(", ")}.`);
}

function profileAdvice({ name, arn, max_seconds }: RoleAnswer, endpoint: string): string[] {
  // The JavaScript SDK asks for an hour unless the profile says otherwise.
  const duration = max_seconds < 3600 ? [`  duration_seconds = ${max_seconds}`] : [];
  return [
    `A user assumes it with AWS_ENDPOINT_URL=${endpoint}, \`aws --profile ${name}\` and this in ~/.aws/config:`,
    `  [profile ${name}]`,
    `  role_arn = ${arn}`,
    "  source_profile = PROFILE_WITH_THEIR_KEY",
    "  region = us-east-1",
    ...duration,
  ];
}

function webIdentityAdvice({ arn }: RoleAnswer, endpoint: string): string[] {
  return [
    "A web identity assumes it with these variables, and without AWS_ACCESS_KEY_ID:",
    `  export AWS_ENDPOINT_URL=${shellWord(endpoint)}`,
    `  export AWS_ROLE_ARN=${shellWord(arn)}`,
    "  export AWS_WEB_IDENTITY_TOKEN_FILE=FILE_WITH_ITS_TOKEN",
  ];
}

const OIDC_OPTIONS = ["oidcIssuer", "oidcAudience", "oidcSubject"];

/** For a new role, --bucket and --mode are required, and the options that clear a setting are left out. */
function addRoleOptions(command: Command, { isNew }: { isNew: boolean }): Command {
  const seconds = `the longest session, from 900 to 43200${isNew ? " (default: 3600)" : ""}`;
  const trustFile = new Option(
    "--trust <file>",
    "the whole trust as JSON: {users, oidc: [{issuer, audience, subject}]}",
  );
  const options = [
    new Option("--bucket <name>", "the role's one bucket").makeOptionMandatory(isNew),
    modeOption("what its sessions may do").makeOptionMandatory(isNew),
    prefixOption("limit them to this prefix; 'users/${sub}/', in single quotes, is a folder for each subject"),
    new Option("--max-seconds <seconds>", seconds).argParser(parseWholeNumber),
    repeatable("--user <name>", "trust this user; repeat it for more"),
    repeatable("--oidc-issuer <url>", 'trust tokens with this "iss"'),
    repeatable("--oidc-audience <audience>", 'and this "aud"'),
    repeatable("--oidc-subject <pattern>", 'and a "sub" that matches, with * and ?; repeat it for more'),
    trustFile.conflicts(["user", ...OIDC_OPTIONS, "clearUsers", "clearOidc"]),
  ];
  const clearing = [
    new Option("--whole-bucket", "remove the prefix").conflicts("prefix"),
    new Option("--clear-users", "trust no user").conflicts("user"),
    new Option("--clear-oidc", "trust no web identity").conflicts(OIDC_OPTIONS),
  ];
  for (const option of isNew ? options : [...options, ...clearing]) command.addOption(option);
  return command;
}

/** The request's fields other than `trust`. Options that were not given stay `undefined`, and are not sent. */
function roleFieldsOf({ bucket, mode, prefix, wholeBucket, maxSeconds }: RoleOptions) {
  return { bucket, mode, prefix: wholeBucket ? null : prefix, max_seconds: maxSeconds };
}

/** The trust's lists (`users`, `oidc`) that the options replace. */
function trustListsOf(options: RoleOptions): Partial<Trust> {
  const users = options.clearUsers ? [] : options.user;
  const oidc = options.clearOidc ? [] : oidcOf(options);
  return { ...(users && { users }), ...(oidc && { oidc }) };
}

/** Reads the file of --trust as JSON. The server validates its fields. */
async function readTrust(path: string): Promise<unknown> {
  const text = await readInput(path);
  try {
    return parseJson(Buffer.from(text));
  } catch (cause) {
    throw new Error("Cannot use the file of --trust", { cause });
  }
}

function oidcOf({ oidcIssuer = [], oidcAudience = [], oidcSubject = [] }: RoleOptions): Trust["oidc"] | undefined {
  if (oidcIssuer.length + oidcAudience.length + oidcSubject.length === 0) return undefined;
  if (oidcSubject.length === 0) throw new UsageError("Give --oidc-subject too. To trust every subject, write '*'.");

  function valueFor(index: number, values: readonly string[], flag: string): string {
    const value = values[index] ?? values[0];
    if (value !== undefined && [1, oidcSubject.length].includes(values.length)) return value;
    throw new UsageError(`Give ${flag} once, or once for each --oidc-subject.`);
  }

  return oidcSubject.map((subject, index) => ({
    issuer: valueFor(index, oidcIssuer, "--oidc-issuer"),
    audience: valueFor(index, oidcAudience, "--oidc-audience"),
    subject,
  }));
}

function repeatable(flags: string, description: string): Option {
  return new Option(flags, description).argParser<string[]>((value, earlier = []) => [...earlier, value]);
}

function parseWholeNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Write a whole number of seconds.");
}
