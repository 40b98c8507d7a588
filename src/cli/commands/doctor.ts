import type { Command } from "commander";
import * as v from "valibot";
import { VARIABLE_PREFIX } from "../../base/variables.ts";
import { sdkCredentials } from "../../node/aws-credentials.ts";
import { createNodeTransport } from "../../node/upstream.ts";
import { upstreamConfig } from "../../settings/upstream.ts";
import { COMMON_VARIABLES, readVariables } from "../../settings/variables.ts";
import { examine, type Finding, type Report } from "../../storage/doctor/examine.ts";
import { UpstreamClient } from "../../storage/upstream/client.ts";
import type { UpstreamConfig } from "../../storage/upstream/config.ts";
import { commonOptions, examples, show, variablesOf } from "../command.ts";
import type { Variables } from "../input.ts";
import { type Columns, table, tell, UsageError } from "../output.ts";
import { prepareOutboundCalls } from "./serve.ts";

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
  const { examineUpstream } = await import("./doctor.ts");
  const report = await examineUpstream(await variablesOf(command));
  show(command, report, linesOf(report));
  tell(...report.problems.map((problem) => `bucketpass: ${problem}`));
  if (report.problems.length > 0) process.exitCode = 1;
}

function linesOf({ findings, features }: Report): string[] {
  if (findings.length === 0) return [];
  const advice = features === null ? [] : ["", "The setting to use:", `BUCKETPASS_UPSTREAM_FEATURES=${features}`];
  return [...table(findings, COLUMNS), ...advice];
}

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** Probes the configured upstream. SIGINT or SIGTERM stops the probes, but lets them clean up. */
export async function examineUpstream(variables: Variables): Promise<Report> {
  const config = readUpstream(variables);
  await prepareOutboundCalls(variables);
  // Nothing is logged, because a failure of the credential provider appears in the report.
  const credentials = sdkCredentials(config, { now: Date.now, log: () => {} });
  const transport = createNodeTransport(config);
  const interruption = new AbortController();
  const interrupt = () => interruption.abort();
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    return await examine(new UpstreamClient(config, transport, Date.now, credentials), interruption.signal);
  } finally {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    await transport.close();
  }
}

/** Does not need the server's secrets, so that an upstream can be tested before those are generated. */
function readUpstream(variables: Variables): UpstreamConfig {
  const config = upstreamConfig(readVariables(v.object(COMMON_VARIABLES), variables));
  if (config) return config;
  throw new UsageError(`There is no upstream to probe. Set ${VARIABLE_PREFIX}UPSTREAM_ENDPOINT and its companions.`);
}
