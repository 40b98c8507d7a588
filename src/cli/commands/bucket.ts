import type { Command } from "commander";
import type { BucketAnswer } from "../../admin/native/buckets.ts";
import { apiPath } from "../admin-client.ts";
import { adminOf, confirm, examples, show } from "../command.ts";
import { UsageError } from "../errors.ts";
import { type Columns, details, table } from "../output.ts";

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

interface CreateOptions {
  readonly owner: string;
  readonly locationBucket?: string;
  readonly locationPrefix?: string;
}

export function addBucketCommands(program: Command): void {
  const bucket = program.command("bucket").description("manage buckets");

  bucket
    .command("create <name>")
    .description("create a bucket; with a name that ends in --x-s3, SDKs open sessions by themselves")
    .requiredOption("--owner <user>", "the user who has all rights on it")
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
      const body = { name, owner: options.owner, location: locationOf(options) };
      const admin = await adminOf(command);
      showBucket(command, await admin.call("POST", apiPath(["buckets"]), body));
    });

  bucket
    .command("list")
    .description("list all buckets")
    .addHelpText("after", examples("bucketpass bucket list"))
    .action(async (_options, command: Command) => {
      const admin = await adminOf(command);
      const buckets = await admin.list<BucketAnswer>(apiPath(["buckets"]));
      show(command, buckets, table(buckets, SUMMARY));
    });

  bucket
    .command("show <name>")
    .description("show a bucket")
    .addHelpText("after", examples("bucketpass bucket show photos--local-az1--x-s3"))
    .action(async (name: string, _options, command: Command) => {
      const admin = await adminOf(command);
      showBucket(command, await admin.call("GET", apiPath(["buckets", name])));
    });

  bucket
    .command("set-owner <name> <user>")
    .description("give a bucket to another user of its account")
    .addHelpText("after", examples("bucketpass bucket set-owner photos--local-az1--x-s3 bob"))
    .action(async (name: string, owner: string, _options, command: Command) => {
      const admin = await adminOf(command);
      showBucket(command, await admin.call("PATCH", apiPath(["buckets", name]), { owner }));
    });

  bucket
    .command("set-acl <name> <acl>")
    .description("set a bucket to public-read, which lets anyone read and list it, or back to private")
    .addHelpText("after", examples("bucketpass bucket set-acl downloads public-read"))
    .action(async (name: string, acl: string, _options, command: Command) => {
      const admin = await adminOf(command);
      showBucket(command, await admin.call("PATCH", apiPath(["buckets", name]), { acl }));
    });

  bucket
    .command("delete <name>")
    .description("delete a bucket that is empty or points at existing data, which stays; ends its sessions")
    .addHelpText("after", examples("bucketpass bucket delete photos--local-az1--x-s3"))
    .action(async (name: string, _options, command: Command) => {
      const admin = await adminOf(command);
      await admin.call("DELETE", apiPath(["buckets", name]));
      confirm(command, `Deleted the bucket ${name}.`);
    });
}

function locationOf({ locationBucket: bucket, locationPrefix: prefix }: CreateOptions) {
  // Most likely a variable that was not set. Taking it for "no prefix" would open the whole upstream bucket.
  if (prefix === "") throw new UsageError("Fill --location-prefix, or leave it out.");
  if (bucket !== undefined) return { bucket, prefix };
  if (prefix !== undefined) throw new UsageError("--location-prefix needs --location-bucket.");
  return undefined;
}

function showBucket(command: Command, bucket: BucketAnswer): void {
  show(command, bucket, details(bucket, DETAILS));
}
