import type * as workers from "@cloudflare/workers-types";
import type { VerifiedBody } from "../../s3/object.ts";
import { throwFault } from "./faults.ts";
import type { R2Metadata } from "./metadata.ts";

declare const FixedLengthStream: typeof workers.FixedLengthStream;

/**
 * Streams a body into R2. R2 commits an object when it has all the bytes that were announced, so the whole guarantee
 * is that the last of them is not sent before the body has ended without an error.
 */
export async function upload(
  bucket: workers.R2Bucket,
  name: string,
  body: VerifiedBody,
  metadata: R2Metadata,
): Promise<workers.R2Object> {
  if (body.size === 0) {
    // There is no last byte to hold back, so the put itself must wait.
    for await (const _ of body.chunks);
    return bucket.put(name, null, metadata).catch(throwFault);
  }

  const { readable, writable } = new FixedLengthStream(body.size);
  const writer = writable.getWriter();
  const stored = bucket.put(name, readable, metadata).catch(throwFault);
  try {
    const [object] = await Promise.all([stored, send(body, writer, stored)]);
    return object;
  } catch (error) {
    // One side has failed, and this stops the other. An abort can only fail on a stream that has stopped already.
    writer.abort(error).catch(() => {});
    throw error;
  }
}

async function send(
  body: VerifiedBody,
  writer: workers.WritableStreamDefaultWriter<Uint8Array>,
  stored: Promise<unknown>,
): Promise<void> {
  // A write fails when R2 has stopped reading, and only the put knows why.
  const throwReason = (error: unknown) => stored.then(() => throwFault(error));

  for await (const chunk of oneBehind(body.chunks)) await writer.write(chunk).catch(throwReason);
  await writer.close().catch(throwReason);
}

/** Gives each chunk only once the next has come, and the last only once the source has ended well. */
async function* oneBehind(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let held: Uint8Array | undefined;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    if (held) yield held;
    held = chunk;
  }
  if (held) yield held;
}
