/**
 * The STREAM construction (Hoang, Reyhanitabar, Rogaway and Vizár, 2015) over AES-256-GCM, with the nonce laid out as
 * in age: an 11-byte counter, then a byte that marks the last segment. The counter catches reordering, and the mark
 * catches truncation. Counting from zero is safe because each key encrypts one piece, once.
 */
import { createCipheriv, createDecipheriv } from "node:crypto";
import type { ByteRange } from "../../s3/values.ts";
import { damaged } from "./faults.ts";

export const CONTENT_KEY_BYTES = 32;
export const TAG_BYTES = 16;

const CIPHER = "aes-256-gcm";
const NONCE_BYTES = 12;
const SEGMENT_BYTES = 64 * 1024;
const SEALED_SEGMENT_BYTES = SEGMENT_BYTES + TAG_BYTES;
/** Fewer and larger reads are cheaper, but this many segments stay in memory for each slow reader. */
const SEGMENTS_PER_READ = 4;

/** Fills `bytes` with a piece's ciphertext, starting at `offset`. Returns fewer bytes if the ciphertext ends early. */
type ReadSealed = (bytes: Buffer, offset: number) => Promise<Buffer>;

/**
 * Encrypts a stream, and yields each segment followed by its tag. The last segment comes only after `chunks` has ended,
 * and may be empty or full.
 */
export async function* sealSegments(key: Buffer, chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  const segment = Buffer.allocUnsafe(SEGMENT_BYTES);
  let filled = 0;
  let counter = 0;
  for await (const chunk of chunks) {
    for (let taken = 0; taken < chunk.length; ) {
      if (filled === SEGMENT_BYTES) {
        yield seal(key, nonce(counter++, false), segment);
        filled = 0;
      }
      const slice = chunk.subarray(taken, taken + SEGMENT_BYTES - filled);
      segment.set(slice, filled);
      filled += slice.length;
      taken += slice.length;
    }
  }
  yield seal(key, nonce(counter, true), segment.subarray(0, filled));
}

/** Decrypts a range of a piece of `size` bytes. No byte is yielded before the tag of its segment has been verified. */
export async function* openSegments(
  key: Buffer,
  size: number,
  range: ByteRange,
  read: ReadSealed,
): AsyncGenerator<Buffer> {
  const end = range.offset + range.length;
  const endCounter = Math.ceil(end / SEGMENT_BYTES);
  let unopened: Buffer = Buffer.alloc(0);
  // The first read is the longest, so later reads reuse its buffer. New buffers would double the garbage to collect.
  let space: Buffer | undefined;
  for (let counter = Math.floor(range.offset / SEGMENT_BYTES); counter < endCounter; counter++) {
    if (unopened.length === 0) {
      const length = Math.min(endCounter - counter, SEGMENTS_PER_READ) * SEALED_SEGMENT_BYTES;
      space ??= Buffer.allocUnsafe(length);
      unopened = await read(space.subarray(0, length), counter * SEALED_SEGMENT_BYTES);
    }
    const start = counter * SEGMENT_BYTES;
    const isLast = start + SEGMENT_BYTES >= size;
    const segment = open(key, nonce(counter, isLast), unopened.subarray(0, SEALED_SEGMENT_BYTES));
    unopened = unopened.subarray(SEALED_SEGMENT_BYTES);
    yield segment.subarray(Math.max(range.offset - start, 0), end - start);
  }
}

/** How long the ciphertext of a piece is. */
export function sealedSize(size: number): number {
  return size + Math.max(Math.ceil(size / SEGMENT_BYTES), 1) * TAG_BYTES;
}

/** Seals a whole piece that is no longer than one segment. */
export function sealOnlySegment(key: Buffer, content: Buffer): Buffer {
  return seal(key, nonce(0, true), content);
}

/** Opens a whole piece that is no longer than one segment. */
export function openOnlySegment(key: Buffer, sealed: Buffer): Buffer {
  return open(key, nonce(0, true), sealed);
}

function nonce(counter: number, isLast: boolean): Buffer {
  const bytes = Buffer.alloc(NONCE_BYTES);
  bytes.writeUIntBE(counter, NONCE_BYTES - 7, 6);
  bytes.writeUInt8(isLast ? 1 : 0, NONCE_BYTES - 1);
  return bytes;
}

function seal(key: Buffer, iv: Buffer, segment: Buffer): Buffer {
  const cipher = createCipheriv(CIPHER, key, iv);
  return Buffer.concat([cipher.update(segment), cipher.final(), cipher.getAuthTag()]);
}

function open(key: Buffer, iv: Buffer, sealed: Buffer): Buffer {
  try {
    const decipher = createDecipheriv(CIPHER, key, iv, { authTagLength: TAG_BYTES });
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    const segment = decipher.update(sealed.subarray(0, -TAG_BYTES));
    decipher.final();
    return segment;
  } catch (cause) {
    throw damaged(cause);
  }
}
