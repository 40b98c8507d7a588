import { closeSync, fsyncSync, linkSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { randomBytes } from "../base/crypto.ts";
import { decodeTextFile } from "../base/encoding.ts";
import { StartupError } from "../base/errors.ts";
import { ASSIGNMENT, describeOtherLine, findShellSyntax } from "./env-file.ts";

const QUOTED_VALUE = /^\s*(?:"([^"]*)"|'([^']*)')(?:\s+#.*)?$/;

/** Reads a text file in UTF-8 or UTF-16, or returns `undefined` if it does not exist. */
export function readTextFile(path: string): string | undefined {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
  return fileText(bytes, path);
}

/** Decodes a file's bytes, and turns all line endings into line feeds. */
export function fileText(bytes: Uint8Array, name: string): string {
  const text = decodeTextFile(bytes);
  if (text === undefined) throw new StartupError(`${name} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  return text.replace(/\r\n?/g, "\n");
}

export function readEnvFile(path: string): Record<string, string | undefined> | undefined {
  const text = readTextFile(path);
  return text === undefined ? undefined : parseEnvFile(text, path);
}

/**
 * Parses lines of NAME=VALUE. Node's `parseEnv` skips a faulty line, cuts a token short at a "#" and differs between
 * versions, so it could silently lose a setting. Errors give only the line's number, because the line may hold a
 * secret.
 */
export function parseEnvFile(text: string, name: string): Record<string, string> {
  const variables = new Map<string, string>();
  for (const [index, line] of text.split("\n").entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const faulty = (problem: string) => new StartupError(`Line ${index + 1} of ${name} ${problem}.`);
    const [, variable, rest] = ASSIGNMENT.exec(line.trim()) ?? [];
    if (variable === undefined || rest === undefined) throw faulty(describeOtherLine(line));
    const value = assignedValue(rest);
    if (value === undefined) throw faulty("has a quote that is curly, is not closed, or has text after it");
    const shellSyntax = findShellSyntax(variable, rest, value);
    if (shellSyntax) throw faulty(shellSyntax);
    variables.set(variable, value);
  }
  return Object.fromEntries(variables);
}

/** As in a shell, "#" starts a comment only after a space. Nothing is expanded, so a Windows path stays as it is. */
function assignedValue(rest: string): string | undefined {
  if (!/^\s*["'\u2018-\u201f]/.test(rest)) return rest.replace(/\s#.*/, "").trim();
  const [, doubleQuoted, singleQuoted] = QUOTED_VALUE.exec(rest) ?? [];
  return doubleQuoted ?? singleQuoted;
}

/** Writes a file that only its owner can read. It appears whole or not at all, and is on disk when this returns. */
export function writePrivateFile(path: string, text: string, ifExists: "keep" | "replace"): void {
  const draft = `${path}.${randomBytes(6).toString("hex")}.draft`;
  try {
    writeFileSync(draft, text, { mode: 0o600, flag: "wx", flush: true });
    if (ifExists === "replace") renameSync(draft, path);
    else linkSync(draft, path);
  } catch (error) {
    if (!hasCode(error, "EEXIST")) throw error;
  } finally {
    rmSync(draft, { force: true });
  }
  syncFolder(dirname(path));
}

function syncFolder(path: string): void {
  // Windows cannot open a folder, and does not need it flushed.
  if (process.platform === "win32") return;
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function hasCode(error: unknown, code: string): boolean {
  return error instanceof Error && "code" in error && error.code === code;
}
