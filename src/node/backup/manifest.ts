import { createReadStream, existsSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import * as v from "valibot";
import type { DataFolder } from "../data-folder.ts";
import { digestFile } from "./files.ts";

export const FORMAT = 1;

/** Every path that a backup can contain. An edited SHA256SUMS must not make a restore read or write anywhere else. */
const PATH =
  /^(directory\.db|admin-token|(sealing|master)-keys|demo\.env|objects\/(index\.sqlite|content\/[0-9a-f]{2}\/[0-9a-f]{32}))$/;

const Manifest = v.object({
  format: v.literal(FORMAT),
  /** The time at which the snapshot was taken. */
  time: v.pipe(v.string(), v.isoTimestamp()),
  /** `null` in a backup without objects. */
  contents: v.nullable(v.object({ objects: v.number(), uploads: v.number() })),
  /** The names of the secret files in the backup. */
  secrets: v.array(v.string()),
  master_key_ids: v.array(v.string()),
  checksums_sha256: v.string(),
});

export type Manifest = v.InferOutput<typeof Manifest>;

export interface ListedFile {
  /** Relative to the backup's folder, with "/" as the separator. */
  readonly path: string;
  readonly sha256: string;
}

/** A line in the format of `sha256sum`, so that a backup can be checked without bucketpass. */
export function checksumLine({ path, sha256 }: ListedFile): string {
  return `${sha256}  ${path}\n`;
}

export function readManifest({ root, manifest }: DataFolder): Manifest {
  if (!existsSync(manifest)) {
    throw new Error(`${root} is not a backup: it has no backup.json. Starting a server in a backup removes that file.`);
  }
  const json = v.safeParse(v.pipe(v.string(), v.parseJson()), readFileSync(manifest, "utf8"));
  if (v.is(v.object({ format: v.pipe(v.number(), v.gtValue(FORMAT)) }), json.output)) {
    throw new Error(`${root} was written by a newer bucketpass. Upgrade bucketpass.`);
  }
  if (!v.is(Manifest, json.output)) throw damagedBackup(root, "backup.json cannot be read");
  return json.output;
}

export async function* listedFiles(
  { root, checksums: list }: DataFolder,
  manifest: Manifest,
): AsyncGenerator<ListedFile> {
  if (!existsSync(list)) throw damagedBackup(root, "SHA256SUMS is missing");
  const { sha256: found } = await digestFile(list);
  if (found !== manifest.checksums_sha256) throw damagedBackup(root, "SHA256SUMS has changed");

  const input = createReadStream(list);
  try {
    for await (const line of createInterface({ input })) {
      const [sha256 = "", path = ""] = line.split("  ");
      if (!PATH.test(path)) throw damagedBackup(root, "SHA256SUMS names a file that no backup has");
      yield { path, sha256 };
    }
  } finally {
    input.destroy();
  }
}

export function damagedBackup(root: string, fault: string): Error {
  return new Error(`The backup in ${root} is damaged: ${fault}.`);
}
