// File operations that backup and restore share.
import { createHash } from "node:crypto";
import { createReadStream, existsSync, realpathSync } from "node:fs";
import { chmod, mkdir, readdir, rm, rmdir, writeFile } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { ServiceError } from "../../base/errors.ts";
import { type KeyRing, readRing } from "../../base/key-ring.ts";
import { type Environment, VARIABLE_PREFIX } from "../../base/variables.ts";
import { ownVariables, SECRET_NAMES } from "../../settings/variables.ts";
import { createFolder, FILE_MODE, FOLDER_MODE, syncFolder } from "../../storage/disk/content-files.ts";
import type { DataFolder } from "../data-folder.ts";
import { readTextFile } from "../files.ts";

/** Most of the time to copy a small file is spent waiting for fsync, and several files can share that wait. */
const FILES_AT_ONCE = 16;
const READ_BYTES = 256 * 1024;

interface Digest {
  readonly size: number;
  readonly sha256: string;
}

/** Hashes a file. With a destination, it also writes a private, synced copy of exactly the bytes that it hashed. */
export async function digestFile(source: string, destination?: string): Promise<Digest> {
  const hash = createHash("sha256");
  let size = 0;
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const chunk of createReadStream(source, { highWaterMark: READ_BYTES })) {
      hash.update(chunk);
      size += chunk.length;
      yield chunk;
    }
  }

  if (destination === undefined) for await (const _chunk of chunks());
  else await writeNewFile(destination, chunks());
  return { size, sha256: hash.digest("hex") };
}

export async function writeNewFile(path: string, content: string | AsyncIterable<string | Buffer>): Promise<void> {
  await mkdir(dirname(path), { recursive: true, mode: FOLDER_MODE });
  await writeFile(path, content, { flag: "wx", mode: FILE_MODE, flush: true });
}

/** Works on several items at once, and yields in order. When it throws, no work is left running. */
export async function* inBatches<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const batch: Item[] = [];
  async function finishBatch(): Promise<Result[]> {
    const running = batch.splice(0).map(work);
    await Promise.allSettled(running);
    return Promise.all(running);
  }

  for await (const item of items) {
    if (batch.push(item) === FILES_AT_ONCE) yield* await finishBatch();
  }
  yield* await finishBatch();
}

/** The root of an otherwise empty file system contains this folder. */
const LOST_AND_FOUND = "lost+found";

const UNFINISHED_TEXT = "bucketpass has not finished writing this folder. It is neither a backup nor a data folder.\n";

/**
 * Lets `fill` write into a new or empty folder outside `source`, and removes what it wrote if it fails. Until
 * everything is on disk, the folder contains a marker file, so that the server and `restore` refuse it. Writing a
 * temporary folder and renaming it would not work for a mount point.
 */
export async function fillNewFolder<Result>(
  { root, unfinished }: DataFolder,
  source: string,
  fill: () => Promise<Result>,
): Promise<Result> {
  if (isInside(root, source)) throw new Error(`${root} is inside ${source}. Name a folder outside it.`);
  const existed = existsSync(root);
  if (existed && (await entriesOf(root)).length > 0) {
    throw new Error(`${root} is not empty, and nothing is ever overwritten. Name a new or empty folder.`);
  }
  try {
    await createFolder(root);
    await chmod(root, FOLDER_MODE);
    // If two commands have the same destination, only one of them can create this file.
    await writeFile(unfinished, UNFINISHED_TEXT, { flag: "wx", mode: FILE_MODE, flush: true });
  } catch (cause) {
    throw new Error(`Cannot write to ${root}`, { cause });
  }

  const written = async () => (await entriesOf(root)).filter((name) => name !== basename(unfinished));
  if ((await written()).length > 0) {
    await rm(unfinished);
    throw new Error(`Something else is writing to ${root}. Name another folder.`);
  }
  try {
    await syncFolder(root);
    const result = await fill();
    await syncFolders(root);
    await rm(unfinished);
    await syncFolder(root);
    return result;
  } catch (error) {
    for (const name of await written()) await rm(join(root, name), { recursive: true, force: true });
    await rm(unfinished, { force: true });
    if (!existed) await rmdir(root);
    const isDiskFault = error instanceof ServiceError || (error instanceof Error && "syscall" in error);
    throw isDiskFault ? new Error(`Cannot copy ${source} to ${root}, so nothing was kept`, { cause: error }) : error;
  }
}

async function entriesOf(folder: string): Promise<string[]> {
  const names = await readdir(folder).catch((cause) => {
    throw new Error(`Cannot use ${folder} as a folder`, { cause });
  });
  return names.filter((name) => name !== LOST_AND_FOUND);
}

async function syncFolders(folder: string): Promise<void> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    if (entry.isDirectory() && entry.name !== LOST_AND_FOUND) await syncFolders(join(folder, entry.name));
  }
  await syncFolder(folder);
}

function isInside(path: string, folder: string): boolean {
  const way = relative(withoutLinks(folder), withoutLinks(path));
  return way.split(sep)[0] !== ".." && !isAbsolute(way);
}

/** Resolves symbolic links in a path whose last segments need not exist. */
function withoutLinks(path: string): string {
  const absolute = resolve(path);
  if (existsSync(absolute) || dirname(absolute) === absolute) return realpathSync.native(absolute);
  return join(withoutLinks(dirname(absolute)), basename(absolute));
}

/** The text of each secret file, by file name. A file that a variable overrides is not in use, and is skipped. */
export function readSecretFiles(environment: Environment, folder: DataFolder): Map<string, string> {
  const given = ownVariables(environment);
  const inUse = SECRET_NAMES.filter((name) => given[name] === undefined).map((name) => folder.secrets[name]);
  const files = new Map<string, string>();
  for (const path of [...inUse, folder.demoEnv]) {
    const text = readTextFile(path);
    if (text !== undefined) files.set(basename(path), text);
  }
  return files;
}

/** The master keys that a server would use in this folder, or `undefined` if it would find none. */
export function masterKeysFor(environment: Environment, folder: DataFolder): KeyRing | undefined {
  const given = ownVariables(environment).MASTER_KEYS;
  const text = given ?? readTextFile(folder.secrets.MASTER_KEYS);
  const ring = text === undefined ? undefined : readRing(text);
  if (typeof ring !== "string") return ring;
  throw new Error(
    `${given === undefined ? basename(folder.secrets.MASTER_KEYS) : `${VARIABLE_PREFIX}MASTER_KEYS`} ${ring}.`,
  );
}
