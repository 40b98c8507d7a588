import type * as workers from "@cloudflare/workers-types";
import { throwFault } from "./faults.ts";

declare const FixedLengthStream: typeof workers.FixedLengthStream;

/** R2 takes only streams whose length it is told beforehand. */
export interface SizedBody {
  readonly size: number;
  readonly chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

/**
 * Streams a body into `write`, a call to R2 that throws what the client is to be told. R2 commits when it has all the
 * bytes that were announced, so the whole guarantee is that the last of them is not sent before the body has ended well.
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
  // A write fails when R2 has stopped reading, and only the call knows why.
  const throwReason = (error: unknown) => stored.then(() => throwFault(error));

  for await (const chunk of oneBehind(body.chunks)) await writer.write(chunk).catch(throwReason);
  await writer.close().catch(throwReason);
}

/** Gives each chunk only once the next has come, and the last only once the source has ended well. */
async function* oneBehind(chunks: SizedBody["chunks"]): AsyncGenerator<Uint8Array> {
  let held: Uint8Array | undefined;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    if (held) yield held;
    held = chunk;
  }
  if (held) yield held;
}
