import { createHash, type Hash } from "node:crypto";
import { randomBytes } from "../../base/crypto.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Location, ObjectInfo, VerifiedBody } from "../../s3/object.ts";
import type { PutOptions } from "../store.ts";
import { randomId } from "./content-files.ts";
import type { Disk } from "./disk.ts";
import { insertObject, removeObject } from "./objects.ts";
import { objectName, type Placement, wrapContentKey } from "./piece.ts";
import { CONTENT_KEY_BYTES, sealSegments } from "./segments.ts";

/** Content up to this size is kept in the index. It must fit in one segment. */
const MAX_INLINE_BYTES = 32 * 1024;

export async function putObject(
  disk: Disk,
  location: Location,
  key: string,
  body: VerifiedBody,
  { headers }: PutOptions,
): Promise<ObjectInfo> {
  const { index, collector } = disk;
  const name = objectName(location, key);
  const placement = { id: randomId(), start: 0, size: body.size };
  const contentKey = randomBytes(CONTENT_KEY_BYTES);
  const wrapped = wrapContentKey(disk.masterKeys, contentKey, name, placement);
  const md5 = createHash("md5");
  const sealed = sealSegments(contentKey, measured(body, md5));

  const release = collector.use([placement.id]);
  try {
    const inline = await keepCiphertext(disk, placement, sealed);
    const etag = md5.digest("hex");
    const info = { key, size: body.size, etag, modifiedAt: disk.now(), headers, checksum: body.checksum() };
    const replacedFiles = index.write(() => {
      const files = removeObject(index, name);
      collector.retire(files);
      if (!inline) collector.attach(placement.id);
      insertObject(index, name, info, { ...placement, ...wrapped, inline });
      return files;
    });
    // Before the sweep, which would otherwise keep this file if another write has already replaced it.
    release();
    if (replacedFiles.length > 0) await collector.sweep();
    return info;
  } finally {
    release();
  }
}

export async function deleteObject({ index, collector }: Disk, location: Location, key: string): Promise<void> {
  const removedFiles = index.write(() => {
    const files = removeObject(index, objectName(location, key));
    collector.retire(files);
    return files;
  });
  if (removedFiles.length > 0) await collector.sweep();
}

/** Gives the ciphertext of a small piece, for the index. Any other is written to its file, and gives `null`. */
async function keepCiphertext(disk: Disk, piece: Placement, sealed: AsyncIterable<Buffer>): Promise<Buffer | null> {
  if (piece.size <= MAX_INLINE_BYTES) return gather(sealed);
  disk.collector.announce(piece.id);
  await disk.files.write(piece.id, sealed);
  return null;
}

/** A body checks its own length. It is checked again because a piece of another size could never be read back. */
async function* measured(body: VerifiedBody, hash: Hash): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of body.chunks) {
    size += chunk.length;
    if (size > body.size) break;
    hash.update(chunk);
    yield chunk;
  }
  if (size !== body.size) throw new ServiceError("IncompleteBody", "The body is not as long as the request declares.");
}

async function gather(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const gathered: Buffer[] = [];
  for await (const chunk of chunks) gathered.push(chunk);
  return Buffer.concat(gathered);
}
