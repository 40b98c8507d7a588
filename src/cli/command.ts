// What the commands share: the global options, connecting to the server, and printing results.
import { type Command, InvalidArgumentError, Option } from "commander";
import { useProxies } from "../node/outbound.ts";
import type { SessionMode } from "../token/scope.ts";
import { SESSION_MODES } from "../token/scope.ts";
import type { Server } from "./client.ts";
import { AdminClient, readSigner, sign } from "./client.ts";
import { findAdminToken, findServer, readVariables, type Variables, variable } from "./input.ts";
import { jsonLines, print, printToStderr } from "./output.ts";

const MAX_TIMEOUT_SECONDS = 3600;

/** The global options, which every command accepts. */
interface CommonOptions {
  readonly url?: string;
  readonly envFile?: string;
  readonly sign?: boolean;
  readonly json?: boolean;
  readonly timeout: number;
}

export function addCommonOptions(program: Command): void {
  program
    .option("--url <url>", "the server (default: BUCKETPASS_URL, or the local one)")
    // Node and npx also interpret --env-file, wherever it is on the command line. They ignore --env.
    .option("--env, --env-file <file>", "read variables from a file")
    .option("--sign", "sign with the key in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, in place of the admin token")
    .option("--json", "print JSON")
    .option("--timeout <seconds>", "how long to wait for each answer", parseSeconds, 30);
}

export function commonOptions(command: Command): CommonOptions {
  return command.optsWithGlobals();
}

export function variablesOf(command: Command): Promise<Variables> {
  return readVariables(commonOptions(command).envFile);
}

export async function serverOf(command: Command, variables: Variables, fallback?: string): Promise<Server> {
  const { url, timeout } = commonOptions(command);
  useProxies(variables);
  const named = url ?? variable(variables, "BUCKETPASS_URL") ?? fallback;
  return { url: await findServer(named, variables), timeoutSeconds: timeout };
}

export async function adminClientOf(command: Command): Promise<AdminClient> {
  const variables = await variablesOf(command);
  const server = await serverOf(command, variables);
  if (commonOptions(command).sign) {
    const signer = readSigner(variables);
    return new AdminClient(server, (call) => sign(call, server.url, signer));
  }
  const authorization = `Bearer ${(await findAdminToken(server.url, variables)).reveal()}`;
  return new AdminClient(server, (call) => ({ ...call, headers: { ...call.headers, authorization } }));
}

/** Prints a result: as JSON with --json, and otherwise as these lines. */
export function show(command: Command, result: unknown, lines: readonly string[]): void {
  print(commonOptions(command).json ? jsonLines(result) : lines);
}

/** Reports a change that has no result. With --json it prints an empty object. */
export function confirm(command: Command, message: string): void {
  show(command, {}, [message]);
}

/** Prints a hint about what to do next on standard error, unless --json is set. */
export function printHint(command: Command, ...lines: string[]): void {
  if (!commonOptions(command).json) printToStderr("", ...lines);
}

export function examples(...lines: string[]): string {
  return ["", "Examples:", ...lines.map((line) => `  ${line}`)].join("\n");
}

export function modeOption(description: string): Option {
  return new Option("--mode <mode>", description).choices(SESSION_MODES).argParser(parseMode);
}

export function prefixOption(description: string): Option {
  return new Option("--prefix <prefix>", description).argParser((prefix, earlier) => {
    // Commander would keep only the last value, but someone who gives two prefixes expects both to apply.
    if (earlier !== undefined) throw new InvalidArgumentError("There can be only one prefix.");
    // This usually comes from an unset shell variable. Treating it as "no prefix" would open the whole bucket.
    if (prefix === "") throw new InvalidArgumentError("Give it a value, or leave it out.");
    if (prefix.endsWith("*"))
      printToStderr('Warning: a prefix is plain text, so its "*" matches only a "*". Leave it out.');
    return prefix;
  });
}

function parseMode(text: string): SessionMode {
  const mode = SESSION_MODES.find((known) => known.toLowerCase() === text.toLowerCase().replace("-", ""));
  if (!mode) throw new InvalidArgumentError(`Write ${SESSION_MODES.join(" or ")}.`);
  return mode;
}

function parseSeconds(text: string): number {
  const seconds = /^\d+$/.test(text) ? Number(text) : 0;
  if (seconds >= 1 && seconds <= MAX_TIMEOUT_SECONDS) return seconds;
  throw new InvalidArgumentError(`Write a whole number from 1 to ${MAX_TIMEOUT_SECONDS}.`);
}
