import type { Command } from "commander";
import { keepHeapSmall } from "../../node/heap.ts";
import { commonOptions, examples, variablesOf } from "../command.ts";
import { UsageError } from "../errors.ts";
import { prepareOutboundCalls } from "../outbound.ts";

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
