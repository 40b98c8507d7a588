import type { Command } from "commander";
import { SECOND } from "../../base/time.ts";
import { keepHeapSmall } from "../../node/heap.ts";
import { createProxyDispatcher, useProxies, usesProxies } from "../../node/outbound.ts";
import { commonOptions, examples, variablesOf } from "../command.ts";
import type { Variables } from "../input.ts";
import { UsageError } from "../output.ts";

export function addServeCommand(program: Command): void {
  program
    .command("serve")
    .description("run the server, set up by BUCKETPASS_* variables")
    .addHelpText("after", examples("BUCKETPASS_PORT=9100 bucketpass serve", "bucketpass serve --env production.env"))
    .action(serve);
}

async function serve(_options: unknown, command: Command): Promise<void> {
  if (commonOptions(command).url !== undefined) {
    throw new UsageError("serve takes its address from BUCKETPASS_HOST and BUCKETPASS_PORT, not from --url.");
  }
  const variables = await variablesOf(command);
  keepHeapSmall();
  await prepareOutboundCalls(variables);
  // Loaded here, so that no other command waits for the server's modules.
  const { startServer } = await import("../../node/server.ts");
  // Standard output is now the audit log, and the server has its own rules for when that breaks.
  process.stdout.removeAllListeners("error");
  const server = await startServer(variables);
  // Not `once`: under npm, Ctrl-C arrives twice, and the second must not cut requests in flight short.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => server.close());
}

/** What `fetch` allows by default. Its callers set shorter limits of their own. */
const FETCH_TIMEOUT = 300 * SECOND;

/** Sets this process up for a server's outbound calls, from variables that may have come from an `--env` file. */
export async function prepareOutboundCalls(variables: Variables): Promise<void> {
  // The AWS SDK reads nothing but the process's environment.
  for (const [name, value] of Object.entries(variables)) {
    if (name.startsWith("AWS_") && value !== undefined) process.env[name] = value;
  }
  useProxies(variables);
  if (!usesProxies()) return;
  // The issuer link and OIDC discovery use the global `fetch`.
  const { setGlobalDispatcher } = await import("undici");
  setGlobalDispatcher(await createProxyDispatcher(FETCH_TIMEOUT));
}
