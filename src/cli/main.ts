#!/usr/bin/env node
import { Command } from "commander";
import { StartupError } from "../base/errors.ts";
import { describeError } from "../base/log.ts";
import { startServer } from "../node/server.ts";

async function serve(): Promise<void> {
  const server = await startServer(process.env, {
    writeLog: (line) => process.stdout.write(`${line}\n`),
    tell: (message) => process.stderr.write(`${message}\n`),
  });
  // Not `once`: under npm, Ctrl-C arrives twice, and the second must not cut requests in flight short.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => server.close());
}

const program = new Command("bucketpass").description("Five-minute, one-bucket credentials for S3 clients");
program.command("serve").description("run the server, set up by BUCKETPASS_* variables").action(serve);

try {
  await program.parseAsync();
} catch (error) {
  process.stderr.write(`bucketpass: ${error instanceof StartupError ? error.message : describeError(error)}\n`);
  process.exitCode = 1;
}
