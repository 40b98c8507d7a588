import type { Command } from "commander";
import type { BucketAnswer } from "../../admin/native/buckets.ts";
import type { UserAnswer } from "../../admin/native/users.ts";
import { checkBucketName } from "../../s3/names.ts";
import { type AdminClient, apiPath } from "../client.ts";
import { adminClientOf, confirm, examples, prefixOption, printHint, show } from "../command.ts";
import { type Columns, details, shellWord, table, UsageError } from "../output.ts";

const SUMMARY: Columns<BucketAnswer> = {
  Name: (bucket) => bucket.name,
  Owner: (bucket) => bucket.owner,
  Account: (bucket) => bucket.account,
  ACL: (bucket) => bucket.acl,
  Created: (bucket) => bucket.creation_time,
};
const DETAILS: Columns<BucketAnswer> = {
  ...SUMMARY,
  Location: ({ location }) => [location.bucket, location.prefix].filter((part) => part !== "").join("/"),
  Id: (bucket) => bucket.id,
};

const OWNER_HELP = "the user who has all rights on it (default: the one admin)";
const FIRST_ADMIN = "admin";

interface AttachOptions {
  readonly owner?: string;
  readonly prefix?: string;
}

interface CreateOptions {
  readonly owner?: string;
  readonly locationBucket?: string;
  readonly locationPrefix?: string;
}

export function addBucketCommands(program: Command): void {
  const bucket = program.command("bucket").description("manage buckets");

  bucket
    .command("create <name>")
    .description("create a bucket; with a name that ends in --x-s3, SDKs open sessions by themselves")
    .option("--owner <user>", OWNER_HELP)
    .option("--location-bucket <bucket>", "point it at existing data in this bucket of the upstream")
    .option("--location-prefix <prefix>", 'only at the data under this prefix, which ends in "/"')
    .addHelpText(
      "after",
      examples(
        "bucketpass bucket create photos--local-az1--x-s3 --owner alice",
        "bucketpass bucket create logs --owner alice --location-bucket archive --location-prefix logs/",
      ),
    )
    .action(async (name: string, options: CreateOptions, command: Command) => {
      const location = locationOf(options);
      const admin = await adminClientOf(command);
      const owner = options.owner ?? (await onlyAdmin(admin));
      if (owner === undefined) throw new UsageError("There is no admin to own the bucket. Name a user with --owner.");
      showBucket(command, await admin.call("POST", apiPath(["buckets"]), { name, owner, location }));
    });

  bucket
    .command("attach <name>")
    .description("put a bucket that exists in the server's upstream store behind bucketpass, under its own name")
    .option("--owner <user>", OWNER_HELP)
    .addOption(prefixOption('only the data under this prefix, which ends in "/" and is not part of its keys'))
    .addHelpText("after", examples("bucketpass bucket attach photos"))
    .action(attach);

  bucket
    .command("list")
    .description("list all buckets")
    .addHelpText("after", examples("bucketpass bucket list"))
    .action(async (_options, command: Command) => {
      const admin = await adminClientOf(command);
      const buckets = await admin.list<BucketAnswer>(apiPath(["buckets"]));
      show(command, buckets, table(buckets, SUMMARY));
    });

  bucket
    .command("show <name>")
    .description("show a bucket")
    .addHelpText("after", examples("bucketpass bucket show photos--local-az1--x-s3"))
    .action(async (name: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      showBucket(command, await admin.call("GET", apiPath(["buckets", name])));
    });

  bucket
    .command("set-owner <name> <user>")
    .description("give a bucket to another user of its account")
    .addHelpText("after", examples("bucketpass bucket set-owner photos--local-az1--x-s3 bob"))
    .action(async (name: string, owner: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      showBucket(command, await admin.call("PATCH", apiPath(["buckets", name]), { owner }));
    });

  bucket
    .command("set-acl <name> <acl>")
    .description("set a bucket to public-read, which lets anyone read and list it, or back to private")
    .addHelpText("after", examples("bucketpass bucket set-acl downloads public-read"))
    .action(async (name: string, acl: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      showBucket(command, await admin.call("PATCH", apiPath(["buckets", name]), { acl }));
    });

  bucket
    .command("delete <name>")
    .description("delete a bucket and end its sessions; it must be empty, unless it is on existing data, which is kept")
    .addHelpText("after", examples("bucketpass bucket delete photos--local-az1--x-s3"))
    .action(async (name: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      await admin.call("DELETE", apiPath(["buckets", name]));
      confirm(command, `Deleted the bucket ${name}.`);
    });
}

async function attach(name: string, { owner: given, prefix }: AttachOptions, command: Command): Promise<void> {
  checkBucketName(name);
  const admin = await adminClientOf(command);
  const known = given ?? (await onlyAdmin(admin));
  // A server whose admin token was configured starts without users, and a bucket needs an owner.
  const owner = known ?? (await createFirstAdmin(admin));
  const body = { name, owner, location: { bucket: name, prefix } };
  const bucket = await admin.call<BucketAnswer>("POST", apiPath(["buckets"]), body).catch(async (error) => {
    if (known === undefined) await admin.call("DELETE", apiPath(["users", owner])).catch(() => {});
    throw error;
  });

  showBucket(command, bucket);
  if (known === undefined) printHint(command, `Created the user ${owner}, an admin without a key, to own the bucket.`);
  const program = process.env.npm_command === "exec" ? "npx bucketpass" : "bucketpass";
  printHint(
    command,
    "Nothing was copied or changed in the upstream. Next, let a user read the bucket:",
    `  ${program} user create alice`,
    `  ${program} grant alice ${name} --mode ReadOnly`,
    `  ${program} key create alice`,
    "With that key in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, she gets five-minute credentials:",
    `  eval "$(${program} --url ${shellWord(admin.origin)} session ${name})"`,
    `  aws --endpoint-url ${shellWord(admin.origin)} s3 ls s3://${name}`,
    "For credentials that an SDK renews by itself, give her a role:",
    `  ${program} role create reader --bucket ${name} --mode ReadOnly --user alice`,
  );
}

/**
 * Returns the name of the only admin, or `undefined` if there is none. It throws if there are several: an owner has
 * full access to the bucket, so the choice must be explicit.
 */
async function onlyAdmin(admin: AdminClient): Promise<string | undefined> {
  const users = await admin.list<UserAnswer>(apiPath(["users"]));
  const names = users.filter(({ privileges }) => privileges.includes("admin")).map(({ name }) => name);
  if (names.length <= 1) return names[0];
  throw new UsageError(
    `There are ${names.length} admins, such as ${names[0]} and ${names[1]}. Choose one with --owner.`,
  );
}

async function createFirstAdmin(admin: AdminClient): Promise<string> {
  await admin.call("POST", apiPath(["users"]), { name: FIRST_ADMIN, privileges: ["admin"] }).catch((error) => {
    throw new UsageError(`There is no admin to own the bucket. Name a user with --owner. (${error.message})`);
  });
  return FIRST_ADMIN;
}

function locationOf({ locationBucket: bucket, locationPrefix: prefix }: CreateOptions) {
  // This usually comes from an unset shell variable. Treating it as "no prefix" would open the whole upstream bucket.
  if (prefix === "") throw new UsageError("Give --location-prefix a value, or leave it out.");
  if (bucket !== undefined) return { bucket, prefix };
  if (prefix !== undefined) throw new UsageError("--location-prefix needs --location-bucket.");
  return undefined;
}

function showBucket(command: Command, bucket: BucketAnswer): void {
  show(command, bucket, details(bucket, DETAILS));
}
