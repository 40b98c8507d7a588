import type { Command } from "commander";
import type { Finding, Report } from "../../storage/doctor/examine.ts";
import { commonOptions, examples, show, variablesOf } from "../command.ts";
import { type Columns, printToStderr, table, UsageError } from "../output.ts";

const COLUMNS: Columns<Finding> = {
  Feature: (finding) => finding.feature,
  Enabled: ({ enabled }) => (enabled === null ? "never" : enabled ? "yes" : "no"),
  Verdict: (finding) => finding.verdict,
  Detail: (finding) => finding.detail,
};

export function addDoctorCommand(program: Command): void {
  program
    .command("doctor")
    .description("probe the upstream that BUCKETPASS_UPSTREAM_* names, and print the setting to use; needs no server")
    .addHelpText("after", examples("bucketpass doctor --env production.env"))
    .action(doctor);
}

async function doctor(_options: unknown, command: Command): Promise<void> {
  if (commonOptions(command).url !== undefined) {
    throw new UsageError("doctor talks to BUCKETPASS_UPSTREAM_ENDPOINT, not to the server at --url.");
  }
  const { examineUpstream } = await import("../upstream.ts");
  const report = await examineUpstream(await variablesOf(command));
  show(command, report, linesOf(report));
  printToStderr(...report.problems.map((problem) => `bucketpass: ${problem}`));
  if (report.problems.length > 0) process.exitCode = 1;
}

function linesOf({ findings, features }: Report): string[] {
  if (findings.length === 0) return [];
  const advice = features === null ? [] : ["", "The setting to use:", `BUCKETPASS_UPSTREAM_FEATURES=${features}`];
  return [...table(findings, COLUMNS), ...advice];
}
