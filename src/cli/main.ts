#!/usr/bin/env node
import { CommanderError } from "commander";
import { StartupError } from "../base/errors.ts";
import { describeError } from "../base/log.ts";
import { useProxies } from "../node/outbound.ts";
import { printToStderr, UsageError } from "./output.ts";
import { createProgram } from "./program.ts";

const FAILED = 1;
const WRONG_USAGE = 2;

function fail(error: unknown): void {
  // Commander has printed its own message, or the help.
  if (error instanceof CommanderError) {
    if (error.exitCode !== 0) process.exitCode = WRONG_USAGE;
    return;
  }
  const lines = error instanceof StartupError ? error.message.split("\n") : [describeError(error)];
  printToStderr(...lines.map((line) => `bucketpass: ${line}`));
  process.exitCode = error instanceof UsageError ? WRONG_USAGE : FAILED;
}

process.stdout.on("error", (cause: NodeJS.ErrnoException) => {
  // EPIPE means that a reader such as `head` closed the pipe early. The command itself still succeeded.
  if (cause.code !== "EPIPE") fail(new Error("Cannot write the output", { cause }));
});
// If standard error cannot be written, there is nowhere to report that.
process.stderr.on("error", () => {});

useProxies(process.env);

try {
  await createProgram().parseAsync();
} catch (error) {
  fail(error);
}
