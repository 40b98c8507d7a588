import type { Command } from "commander";
import type { KmsKeyAnswer } from "../../admin/native/encryption-keys.ts";
import { apiPath } from "../client.ts";
import { adminClientOf, examples, show } from "../command.ts";
import { type Columns, details, table } from "../output.ts";

interface KeyOptions {
  readonly account?: string;
  readonly description?: string;
}

const SUMMARY: Columns<KmsKeyAnswer> = {
  Id: (key) => key.id,
  Account: (key) => key.account,
  Status: (key) => key.status,
  Created: (key) => key.creation_time,
  Description: (key) => key.description,
};
const DETAILS: Columns<KmsKeyAnswer> = { ...SUMMARY, ARN: (key) => key.arn };

export function addKmsCommands(program: Command): void {
  const kms = program.command("kms").description("manage the KMS keys for aws:kms encryption");

  kms
    .command("create [id]")
    .description("create a KMS key, which is never deleted (default id: a UUID)")
    .option("--description <text>", "a note on what it is for")
    .option("--account <id>", "the account of the buckets that may use it (default: 000000000000)")
    .addHelpText("after", examples('bucketpass kms create payroll --description "Payroll exports"'))
    .action(async (id: string | undefined, options: KeyOptions, command: Command) => {
      const admin = await adminClientOf(command);
      showKey(command, await admin.call("POST", apiPath(["kms-keys"]), { id, ...options }));
    });

  kms
    .command("list")
    .description("list all KMS keys")
    .addHelpText("after", examples("bucketpass kms list"))
    .action(async (_options, command: Command) => {
      const admin = await adminClientOf(command);
      const keys = await admin.list<KmsKeyAnswer>(apiPath(["kms-keys"]));
      show(command, keys, table(keys, SUMMARY));
    });

  kms
    .command("show <id>")
    .description("show a KMS key, with the ARN to use in policies")
    .addHelpText("after", examples("bucketpass kms show payroll"))
    .action(async (id: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      showKey(command, await admin.call("GET", apiPath(["kms-keys", id])));
    });

  kms
    .command("disable <id>")
    .description("block all reads and writes that use a KMS key, also in live sessions")
    .addHelpText("after", examples("bucketpass kms disable payroll"))
    .action((id: string, _options, command: Command) => setStatus(command, id, "disabled"));

  kms
    .command("enable <id>")
    .description("let a disabled key be used again")
    .addHelpText("after", examples("bucketpass kms enable payroll"))
    .action((id: string, _options, command: Command) => setStatus(command, id, "enabled"));
}

async function setStatus(command: Command, id: string, status: KmsKeyAnswer["status"]): Promise<void> {
  const admin = await adminClientOf(command);
  showKey(command, await admin.call("PATCH", apiPath(["kms-keys", id]), { status }));
}

function showKey(command: Command, key: KmsKeyAnswer): void {
  show(command, key, details(key, DETAILS));
}
