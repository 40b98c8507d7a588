import type { Command } from "commander";
import { apiPath } from "../client.ts";
import { adminClientOf, confirm, examples } from "../command.ts";
import { readInput } from "../input.ts";
import { jsonLines, print, UsageError } from "../output.ts";

interface TargetOptions {
  readonly user?: string;
  readonly bucket?: string;
}

export function addPolicyCommands(program: Command): void {
  const policy = program.command("policy").description("manage the IAM policy of a user or a bucket");
  const policyCommand = (usage: string) =>
    policy
      .command(usage)
      .option("--user <name>", "this user's policy")
      .option("--bucket <name>", "this bucket's policy");

  policyCommand("put [file]")
    .description("replace a policy by the JSON in a file, or on standard input")
    .addHelpText("after", examples("bucketpass policy put --bucket photos--local-az1--x-s3 policy.json"))
    .action(async (file: string | undefined, options: TargetOptions, command: Command) => {
      const { path, title } = targetOf(options);
      const admin = await adminClientOf(command);
      // Sent as text, because parsing it here would silently drop a duplicate member that the server would reject.
      await admin.call("PUT", path, await readInput(file ?? "-"));
      confirm(command, `Saved the policy of ${title}.`);
    });

  policyCommand("get")
    .description("print a policy")
    .addHelpText("after", examples("bucketpass policy get --user alice > policy.json"))
    .action(async (options: TargetOptions, command: Command) => {
      const { path } = targetOf(options);
      const admin = await adminClientOf(command);
      print(jsonLines(await admin.call("GET", path)));
    });

  policyCommand("delete")
    .description("remove a policy")
    .addHelpText("after", examples("bucketpass policy delete --user alice"))
    .action(async (options: TargetOptions, command: Command) => {
      const { path, title } = targetOf(options);
      const admin = await adminClientOf(command);
      await admin.call("DELETE", path);
      confirm(command, `Removed the policy of ${title}.`);
    });
}

function targetOf({ user, bucket }: TargetOptions): { path: string; title: string } {
  const name = user ?? bucket;
  if (name === undefined || (user !== undefined && bucket !== undefined)) {
    throw new UsageError("Give either --user or --bucket.");
  }
  const kind = user === undefined ? "bucket" : "user";
  return { path: apiPath([`${kind}s`, name, "policy"]), title: `the ${kind} ${name}` };
}
