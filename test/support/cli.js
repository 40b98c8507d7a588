import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { bundleOf, ROOT, withoutOurVariables } from "./server.js";

export const CLI = join(ROOT, "dist/cli/main.js");

/** Runs a program to its end, with none of the developer's own BUCKETPASS_* and AWS_* variables. */
export async function run(program, words, { env, input = "" } = {}) {
  const environment = { ...withoutOurVariables(process.env), AWS_EC2_METADATA_DISABLED: "true", ...env };
  const child = spawn(program, words, { env: environment });
  // A command that takes no input may have ended before this is written.
  child.stdin.on("error", () => {}).end(input);
  const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "close")]);
  return { code, stdout, stderr };
}

/**
 * The built command, as someone runs it who has this data folder. It takes words with spaces between, or a list.
 * `json` adds --json, throws unless the command succeeds, and gives the parsed output.
 */
export function commandLine({ dataDir }, variables = {}) {
  const wordsOf = (line) => (Array.isArray(line) ? line : line.split(" "));
  function cli(line, { env, input } = {}) {
    const options = { env: { BUCKETPASS_DATA_DIR: dataDir, ...variables, ...env }, input };
    return run(process.execPath, [bundleOf(CLI), ...wordsOf(line)], options);
  }
  cli.json = async (line, options) => {
    const { code, stdout, stderr } = await cli([...wordsOf(line), "--json"], options);
    if (code !== 0) throw new Error(`bucketpass ${line} exited with ${code}: ${stderr}`);
    return JSON.parse(stdout);
  };
  return cli;
}

export function awsVariables({ accessKeyId, secretAccessKey, sessionToken }) {
  return { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey, AWS_SESSION_TOKEN: sessionToken };
}

/** A key or a pass that the command printed, in the shape that the SDK takes. */
export function credentialsOf({ access_key_id, secret_access_key, session_token }) {
  return { accessKeyId: access_key_id, secretAccessKey: secret_access_key, sessionToken: session_token };
}

/** A folder with these files, for the length of the running test. */
export function scratchFolder(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "bucketpass-cli-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

export function scratchFile(content) {
  return join(scratchFolder({ file: content }), "file");
}

/** As PowerShell 5 writes text: UTF-16 with a byte-order mark, and CRLF. */
export function asWindowsSaves(content) {
  return Buffer.from(`\uFEFF${content.replaceAll("\n", "\r\n")}`, "utf16le");
}
