import type { Command } from "commander";
import type { RevocationAnswer } from "../../admin/native/revocations.ts";
import { apiPath } from "../client.ts";
import { adminClientOf, examples, printHint, show } from "../command.ts";
import { UsageError } from "../output.ts";

const AFTER_A_ROLE = "Whoever the role trusts can assume it again. To stop that, update or delete it.";
const AFTER_OTHERS = "A key that keeps its rights can open new sessions. If it has leaked, deactivate it.";

export function addRevokeCommand(program: Command): void {
  program
    .command("revoke")
    .description("end live sessions")
    .option("--session <id>", "the session with this access key id, and those made from it")
    .option("--user <name>", "all sessions of this user")
    .option("--bucket <name>", "all sessions on this bucket")
    .option("--role <name>", "all sessions of this role")
    .addHelpText(
      "after",
      examples("bucketpass revoke --user alice", 'bucketpass revoke --session "$AWS_ACCESS_KEY_ID"'),
    )
    .action(async (options: Record<string, string>, command: Command) => {
      const [given, ...others] = Object.entries(options);
      if (!given || others.length > 0) throw new UsageError("Give one of --session, --user, --bucket and --role.");
      const [kind, name] = given;
      const admin = await adminClientOf(command);
      const answer = await admin.call<RevocationAnswer>("POST", apiPath(["revocations"]), options);
      const ended = kind === "session" ? `the session ${name}` : `the live sessions of the ${kind} ${name}`;
      show(command, answer, [`Revoked ${ended}.`]);
      printHint(command, kind === "role" ? AFTER_A_ROLE : AFTER_OTHERS);
    });
}
