import type { Chunks } from "../../base/http.ts";
import { discard, succeeded } from "./answers.ts";
import { unavailable } from "./faults.ts";
import { type Answer, SMALL_BODY_BYTES, type StreamedBody } from "./transport.ts";

export interface SizedBody {
  readonly size: number;
  readonly chunks: Chunks;
}

/**
 * Hands a body to `send`. The upstream commits when it has all the bytes that were announced, so the last of them must
 * not leave before the body has ended well. A small body, an empty one too, is read whole before anything is sent.
 */
export async function sendBody(
  { size, chunks }: SizedBody,
  send: (body: Uint8Array | StreamedBody) => Promise<Answer>,
): Promise<Answer> {
  if (size <= SMALL_BODY_BYTES) {
    const all: Uint8Array[] = [];
    for await (const chunk of chunks) all.push(chunk);
    return send(Buffer.concat(all));
  }

  let bodyFault: { readonly error: unknown } | undefined;
  let isVerified = false;

  async function* lastHeldBack(): AsyncGenerator<Uint8Array> {
    const held: Uint8Array[] = [];
    let received = 0;
    try {
      for await (const chunk of chunks) {
        received += chunk.length;
        if (received >= size) held.push(chunk);
        else if (chunk.length > 0) yield chunk;
      }
    } catch (error) {
      bodyFault = { error };
      throw error;
    }
    isVerified = true;
    yield Buffer.concat(held);
  }

  const answer = await send({ size, chunks: lastHeldBack() }).catch((error) => {
    throw bodyFault ? bodyFault.error : error;
  });
  if (isVerified || !(bodyFault || succeeded(answer))) return answer;
  await discard(answer);
  throw bodyFault ? bodyFault.error : unavailable(new Error("The upstream accepted a body that it had not received."));
}
