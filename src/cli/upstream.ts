// The part of `doctor` that needs the upstream client. It is a separate module so that other commands do not load it.
import * as v from "valibot";
import { VARIABLE_PREFIX } from "../base/variables.ts";
import { sdkCredentials } from "../node/aws-credentials.ts";
import { createNodeTransport } from "../node/upstream.ts";
import { upstreamConfig } from "../settings/upstream.ts";
import { COMMON_VARIABLES, readVariables } from "../settings/variables.ts";
import { examine, type Report } from "../storage/doctor/examine.ts";
import { UpstreamClient } from "../storage/upstream/client.ts";
import type { UpstreamConfig } from "../storage/upstream/config.ts";
import { prepareOutboundCalls } from "./commands/serve.ts";
import type { Variables } from "./input.ts";
import { UsageError } from "./output.ts";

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
  throw new UsageError(
    `There is no upstream to probe. Set ${VARIABLE_PREFIX}UPSTREAM_ENDPOINT and the other upstream settings.`,
  );
}
