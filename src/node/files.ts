import { closeSync, fsyncSync, linkSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { parseEnv } from "node:util";
import { randomBytes } from "../base/crypto.ts";
import { StartupError } from "../base/errors.ts";
import { decodeTextFile } from "../base/text-file.ts";

/** A text file as any editor saves it, or `undefined` if there is none. */
export function readTextFile(path: string): string | undefined {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
  const text = decodeTextFile(bytes);
  if (text === undefined) throw new StartupError(`${path} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  return text.replace(/\r\n?/g, "\n");
}

export function readEnvFile(path: string): Record<string, string | undefined> | undefined {
  const text = readTextFile(path);
  return text === undefined ? undefined : { ...parseEnv(text) };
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
