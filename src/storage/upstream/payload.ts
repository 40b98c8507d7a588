// How a request's body is sent to the upstream. A bucket with a default Object Lock retention refuses every object and
// part that has neither Content-MD5 nor a checksum, so we add one wherever that is possible without buffering a long
// body.
import { hash } from "node:crypto";
import { SHA256_OF_NOTHING, sha256Hex } from "../../base/crypto.ts";
import type { Chunks } from "../../base/http.ts";
import { checksumHeader, createHasher } from "../../s3/checksum.ts";
import { CHECKSUM_ALGORITHMS } from "../../s3/object.ts";
import { UNSIGNED_PAYLOAD } from "../../s3/payload.ts";
import { discard, succeeded, unavailable } from "./answers.ts";
import type { UpstreamConfig } from "./config.ts";
import {
  type Answer,
  type HeaderValues,
  SMALL_BODY_BYTES,
  type StreamedBody,
  type TransportRequest,
} from "./transport.ts";

/** AWS accepts no chunk under 8 KiB except the last, and MinIO none over 16 MiB. */
const CHUNK_BYTES = 1024 ** 2;
const TRAILER = checksumHeader("CRC32");
const CHECKSUM_HEADERS = CHECKSUM_ALGORITHMS.map(checksumHeader);

type Content = Pick<TransportRequest, "headers" | "body">;

interface Payload extends Content {
  /** The value of `x-amz-content-sha256`. */
  readonly payloadHash: string;
}

export interface SizedBody {
  readonly size: number;
  readonly chunks: Chunks;
}

/**
 * Passes a body to `send`. The upstream commits as soon as it has the announced number of bytes, so the last of them
 * are held back until the body has been verified. A small or empty body is read whole before anything is sent.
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

export function toPayload({ features }: UpstreamConfig, method: string, { headers, body }: Content): Payload {
  if (body === undefined) return { headers, body, payloadHash: SHA256_OF_NOTHING };
  const lacksChecksum = method === "PUT" && !CHECKSUM_HEADERS.some((name) => name in headers);
  if (body instanceof Uint8Array) {
    const sent = lacksChecksum ? { ...headers, "content-md5": hash("md5", body, "base64") } : headers;
    return { headers: sent, body, payloadHash: sha256Hex(body) };
  }
  if (lacksChecksum && features.has("checksumTrailers")) return withTrailer(headers, body);
  return { headers, body, payloadHash: UNSIGNED_PAYLOAD };
}

/**
 * Encodes a body as `aws-chunked` with a trailing CRC32. The trailer is sent only if the body ends without an error.
 */
export function withTrailer(headers: HeaderValues, { size, chunks }: StreamedBody): Payload & { body: StreamedBody } {
  const opening = (length: number) => `${length.toString(16)}\r\n`;
  const ending = (crc: Buffer) => `0\r\n${TRAILER}:${crc.toString("base64")}\r\n\r\n`;
  const framedSize = (length: number) => (length === 0 ? 0 : `${opening(length)}\r\n`.length + length);

  async function* framed(): AsyncGenerator<Uint8Array> {
    const hasher = createHasher("CRC32");
    let sent = 0;
    for await (let rest of chunks) {
      hasher.update(rest);
      while (rest.length > 0) {
        const offset = sent % CHUNK_BYTES;
        if (offset === 0) yield Buffer.from(opening(Math.min(CHUNK_BYTES, size - sent)));
        const piece = rest.subarray(0, CHUNK_BYTES - offset);
        rest = rest.subarray(piece.length);
        sent += piece.length;
        yield piece;
        if (sent % CHUNK_BYTES === 0 || sent === size) yield Buffer.from("\r\n");
      }
    }
    yield Buffer.from(ending(hasher.digest()));
  }

  const chunksSize = Math.floor(size / CHUNK_BYTES) * framedSize(CHUNK_BYTES) + framedSize(size % CHUNK_BYTES);
  const encoding = headers["content-encoding"];
  return {
    headers: {
      ...headers,
      "content-encoding": encoding ? `${encoding},aws-chunked` : "aws-chunked",
      "x-amz-decoded-content-length": String(size),
      "x-amz-trailer": TRAILER,
    },
    body: { size: chunksSize + ending(Buffer.alloc(4)).length, chunks: framed() },
    payloadHash: "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
  };
}
