import { type Command, Option } from "commander";
import type { ExplanationAnswer } from "../../admin/native/explanation.ts";
import { SESSION_MODES } from "../../token/session.ts";
import { apiPath } from "../admin-client.ts";
import { adminOf, examples, prefixOption, show } from "../command.ts";
import { table } from "../output.ts";

interface Assumptions {
  readonly prefix?: string;
  readonly sourceIp?: string;
  readonly secureTransport?: string;
}

export function addExplainCommand(program: Command): void {
  const secureTransport = new Option("--secure-transport <value>", "whether the user has TLS (default: as this call)");
  program
    .command("explain <user> <bucket>")
    .description("name the statement that allows or denies each mode")
    .addOption(prefixOption("ask about a session with this prefix"))
    .option("--source-ip <address>", "where the user calls from (default: as this call)")
    .addOption(secureTransport.choices(["true", "false"]))
    .addHelpText("after", examples("bucketpass explain alice photos--local-az1--x-s3 --source-ip 192.0.2.7"))
    .action(explain);
}

async function explain(user: string, bucket: string, assumed: Assumptions, command: Command): Promise<void> {
  const { prefix, sourceIp, secureTransport } = assumed;
  const query = { user, bucket, prefix, source_ip: sourceIp, secure_transport: secureTransport };
  const admin = await adminOf(command);
  const answer = await admin.call<ExplanationAnswer>("GET", apiPath(["explanation"], query));
  const { facts, modes } = answer;
  const source = facts.source_ip ?? "an unknown address";
  const connection = `From ${source}, ${facts.secure_transport ? "with" : "without"} TLS.`;
  show(command, answer, [...decisionLines(facts.prefix, modes), "", connection]);
}

/** What the policies say to a session with this prefix, or with none. */
export function decisionLines(prefix: string | null, modes: ExplanationAnswer["modes"]): string[] {
  const rows = table(SESSION_MODES, {
    Mode: (mode) => mode,
    Decision: (mode) => (modes[mode].allowed ? "allowed" : "denied"),
    Reason: (mode) => modes[mode].reason,
  });
  return [prefix === null ? "On the whole bucket:" : `With the prefix ${prefix}:`, ...rows];
}
