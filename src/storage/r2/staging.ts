// Streams request bodies to R2 so that R2 never commits one that has not been verified.
import type * as workers from "@cloudflare/workers-types";
import type { R2Bucket, R2MultipartUpload, R2UploadedPart } from "@cloudflare/workers-types";
import { ByteBuffer } from "../../base/http.ts";
import type { VerifiedBody } from "../../s3/object.ts";
import { newId } from "../record-ids.ts";
import { throwFault } from "./faults.ts";
import { idsBefore, MAX_BATCH, RESERVED_ROOT } from "./names.ts";

declare const FixedLengthStream: typeof workers.FixedLengthStream;

/** R2 accepts a stream only if its length is known in advance. */
export interface SizedBody {
  readonly size: number;
  readonly chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

const STAGED = `${RESERVED_ROOT}staged/`;

/**
 * How much of a body of unknown size is held in memory. S3's largest body, 5 GiB, takes 640 such pieces, each one
 * subrequest.
 */
const PIECE_BYTES = 8 * 1024 * 1024;

type Use<Result> = (body: SizedBody) => Promise<Result>;

/** Stores bodies temporarily under R2's reserved prefix, until they have been verified and their size is known. */
export class Staging {
  readonly #bucket: R2Bucket;
  readonly #now: () => number;

  constructor(bucket: R2Bucket, now: () => number) {
    this.#bucket = bucket;
    this.#now = now;
  }

  /** Calls `use` with the body and its size. A body whose size is already known is streamed through without staging. */
  sized<Result>(body: VerifiedBody, use: Use<Result>): Promise<Result> {
    return body.size === undefined ? this.verified(body, use) : use({ size: body.size, chunks: body.chunks });
  }

  /** Calls `use` only once the whole body has been verified. */
  async verified<Result>(body: VerifiedBody, use: Use<Result>): Promise<Result> {
    const name = STAGED + newId(this.#now());
    const whole = await this.#receive(name, body);
    if (whole) return use(whole);

    try {
      const staged = await this.#bucket.get(name).catch(throwFault);
      if (!staged) throwFault(new Error("A staged body is gone."));
      return await use({ size: staged.size, chunks: readBack(staged.body) });
    } finally {
      // A failure here does not change the request's result, and `expire` removes the leftover later.
      await this.#bucket.delete(name).catch(() => {});
    }
  }

  /** Removes the staged bodies that interrupted requests have left behind. */
  async expire(before: number): Promise<void> {
    const ids = await idsBefore(this.#bucket, STAGED, before, MAX_BATCH);
    if (ids.length > 0) await this.#bucket.delete(ids.map((id) => STAGED + id)).catch(throwFault);
  }

  /** Reads the body to its end. Returns it if it fits in one piece, and otherwise stores it in R2 under `name`. */
  async #receive(name: string, body: VerifiedBody): Promise<SizedBody | undefined> {
    let upload: R2MultipartUpload | undefined;
    const parts: R2UploadedPart[] = [];
    try {
      for await (const { isLast, ...piece } of pieces(body.chunks)) {
        if (isLast && !upload) return piece;
        const target = upload ?? (await this.#bucket.createMultipartUpload(name).catch(throwFault));
        upload = target;
        parts.push(await send(piece, (value) => target.uploadPart(parts.length + 1, value).catch(throwFault)));
      }
      await upload?.complete(parts).catch(throwFault);
      return undefined;
    } catch (error) {
      // The first error is the one to report, and R2 drops an unfinished upload by itself after a week.
      await upload?.abort().catch(() => {});
      throw error;
    }
  }
}

/**
 * Streams a body into `write`, which calls R2 and throws errors that are fit for the client. R2 commits as soon as it
 * has the announced number of bytes, so the last chunk is held back until the body has been verified. Nothing else
 * keeps R2 from storing a bad body.
 */
export async function send<Result>(
  body: SizedBody,
  write: (value: workers.ReadableStream | Uint8Array) => Promise<Result>,
): Promise<Result> {
  if (body.size === 0) {
    // There is no last byte to hold back, so the call itself must wait.
    for await (const _ of body.chunks);
    return write(new Uint8Array());
  }

  const { readable, writable } = new FixedLengthStream(body.size);
  const writer = writable.getWriter();
  const stored = write(readable);
  try {
    const [result] = await Promise.all([stored, pump(body, writer, stored)]);
    return result;
  } catch (error) {
    // One side has failed, and this stops the other. An abort can only fail on a stream that has stopped already.
    writer.abort(error).catch(() => {});
    throw error;
  }
}

async function pump(
  body: SizedBody,
  writer: workers.WritableStreamDefaultWriter<Uint8Array>,
  stored: Promise<unknown>,
): Promise<void> {
  // A write fails when R2 has stopped reading. Only the call to R2 has the reason, so we wait for its error.
  const throwReason = (error: unknown) => stored.then(() => throwFault(error));

  for await (const chunk of holdBackLastChunk(body.chunks)) await writer.write(chunk).catch(throwReason);
  await writer.close().catch(throwReason);
}

/** Yields each chunk only once the next has arrived, and the last only once the source has ended without an error. */
async function* holdBackLastChunk(chunks: SizedBody["chunks"]): AsyncGenerator<Uint8Array> {
  let held: Uint8Array | undefined;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    if (held) yield held;
    held = chunk;
  }
  if (held) yield held;
}

/**
 * Cuts a body into pieces of equal size, as R2 requires of parts. The last piece comes only once the body has been
 * verified. All pieces share one buffer, so each is overwritten when the next is requested.
 */
async function* pieces(source: AsyncIterable<Uint8Array>): AsyncGenerator<SizedBody & { isLast: boolean }> {
  const buffer = new ByteBuffer(PIECE_BYTES);
  for await (const chunk of source) {
    for (let rest = buffer.fill(chunk); rest.length > 0; rest = buffer.fill(rest)) {
      yield { size: PIECE_BYTES, chunks: [buffer.bytes], isLast: false };
      buffer.clear();
    }
  }
  yield { size: buffer.bytes.length, chunks: [buffer.bytes], isLast: true };
}

/** A failure here is R2's, and must not be reported as a problem with the client's body. */
async function* readBack(stream: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  try {
    yield* stream;
  } catch (error) {
    throwFault(error);
  }
}
