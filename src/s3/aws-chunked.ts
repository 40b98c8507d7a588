import { createHash } from "node:crypto";
import { ServiceError } from "../base/errors.ts";
import type { Chunks } from "../base/http.ts";
import { splitOnce } from "../base/target.ts";
import type { SignatureChain } from "../sigv4/chunks.ts";

const MAX_LINE_BYTES = 256;
const MAX_TRAILER_LINES = 8;
const LINE_FEED = 0x0a;
const CHUNK_HEAD = /^([0-9a-fA-F]{1,12})(?:;chunk-signature=(.*))?$/;
const TRAILER_SIGNATURE = "x-amz-trailer-signature";

/**
 * Each chunk costs about as much work as a few KiB of data. S3 requires 8 KiB in all but the last chunk, but the
 * JavaScript SDK makes a chunk of every piece of a stream, even a single line. So we limit the number of chunks
 * instead, and the limit grows with the amount of data.
 */
const FREE_CHUNKS = 16_384;
const BYTES_PER_FURTHER_CHUNK = 64;

interface ChunkSigning {
  readonly chain: SignatureChain;
  readonly signsTrailers: boolean;
}

/**
 * Takes the aws-chunked framing off a body: `SIZE\r\nDATA\r\n` for each chunk, then `0\r\n`, `name:value\r\n` for each
 * trailer, and `\r\n`. Yields the data, and fills `trailers` before it ends. The input may be cut anywhere.
 *
 * With `signing`, each size is followed by `;chunk-signature=HEX`. A chunk can be of any size, so its data is yielded
 * before its signature is checked: nothing may be committed until the generator has ended.
 */
export async function* decodeAwsChunked(
  source: Chunks,
  trailers: Map<string, string>,
  signing?: ChunkSigning,
): AsyncGenerator<Uint8Array> {
  const input = new Input(source);
  try {
    for (let allowance = FREE_CHUNKS; ; ) {
      const size = yield* readChunk(input, signing?.chain);
      if (size === 0) break;
      allowance += size / BYTES_PER_FURTHER_CHUNK - 1;
      if (allowance < 0) throw tooManyChunks();
      if ((await input.line()) !== "") throw malformed("a chunk is longer than its size says");
    }
    await readTrailers(input, trailers);
    if (signing?.signsTrailers) {
      const signature = trailers.get(TRAILER_SIGNATURE) ?? "";
      trailers.delete(TRAILER_SIGNATURE);
      signing.chain.checkTrailers(trailers, signature);
    }
  } finally {
    await input.close();
  }
}

/** Yields one chunk's data, and returns its size. */
async function* readChunk(input: Input, chain: SignatureChain | undefined): AsyncGenerator<Uint8Array, number> {
  const [, hexSize, signature] = CHUNK_HEAD.exec(await input.line()) ?? [];
  if (hexSize === undefined) throw malformed("a chunk does not start with its size in hex");
  if (signature !== undefined && !chain) throw malformed("a chunk is signed, but x-amz-content-sha256 says unsigned");

  const size = Number.parseInt(hexSize, 16);
  const hash = chain && createHash("sha256");
  for (let left = size; left > 0; ) {
    const piece = await input.take(left);
    left -= piece.length;
    hash?.update(piece);
    yield piece;
  }
  if (hash) chain.checkChunk(hash.digest("hex"), signature ?? "");
  return size;
}

/** Clients differ in the empty lines that they put among trailers, so only the end of the input ends them. */
async function readTrailers(input: Input, trailers: Map<string, string>): Promise<void> {
  let line = await input.line();
  for (let count = 1; line !== "" || !(await input.ended()); count++) {
    const [name, value] = splitOnce(line, ":");
    if (count > MAX_TRAILER_LINES || trailers.has(name.toLowerCase())) {
      throw new ServiceError("MalformedTrailerError", "The body has a repeated trailer, or too many.");
    }
    if (line !== "") trailers.set(name.toLowerCase(), value.trim());
    line = await input.line();
  }
}

function tooManyChunks(): ServiceError {
  return new ServiceError(
    "InvalidChunkSizeError",
    "The body has too many tiny chunks. Send 8192 bytes or more in each; in JavaScript, set requestStreamBufferSize.",
  );
}

function malformed(problem: string): ServiceError {
  return new ServiceError("InvalidRequest", `The aws-chunked body is malformed: ${problem}.`);
}

/** Reads lines and runs of bytes from pieces of any size, and holds no more than one piece at a time. */
class Input {
  readonly #pieces: AsyncIterator<Uint8Array> | Iterator<Uint8Array>;
  #unread: Uint8Array = new Uint8Array();

  constructor(source: Chunks) {
    this.#pieces = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  }

  async ended(): Promise<boolean> {
    while (this.#unread.length === 0) {
      const next = await this.#pieces.next();
      if (next.done) return true;
      this.#unread = next.value;
    }
    return false;
  }

  /** At least one byte, and `limit` at most. */
  async take(limit: number): Promise<Uint8Array> {
    await this.#expectMore();
    const piece = this.#unread.subarray(0, limit);
    this.#unread = this.#unread.subarray(piece.length);
    return piece;
  }

  async line(): Promise<string> {
    let line = "";
    while (!line.endsWith("\r\n")) {
      if (line.length >= MAX_LINE_BYTES) throw malformed("a line of its framing is too long");
      await this.#expectMore();
      const room = MAX_LINE_BYTES - line.length;
      const toLineFeed = this.#unread.subarray(0, room).indexOf(LINE_FEED) + 1;
      line += String.fromCharCode(...(await this.take(toLineFeed || room)));
    }
    return line.slice(0, -2);
  }

  async close(): Promise<void> {
    await this.#pieces.return?.();
  }

  async #expectMore(): Promise<void> {
    if (await this.ended()) throw new ServiceError("IncompleteBody", "The aws-chunked body ends too early.");
  }
}
