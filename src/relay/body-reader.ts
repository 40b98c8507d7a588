import { ByteBuffer } from "../base/byte-buffer.ts";
import type { Chunks } from "../base/http.ts";

const LINE_FEED = 0x0a;

/** Takes lines or bytes off the front of a body, and leaves the rest of it a stream. */
export class BodyReader {
  readonly #pieces: AsyncIterator<Uint8Array> | Iterator<Uint8Array>;
  #unread: Uint8Array = new Uint8Array();

  constructor(body: Chunks = []) {
    this.#pieces = Symbol.asyncIterator in body ? body[Symbol.asyncIterator]() : body[Symbol.iterator]();
  }

  /** The next line, without its end. One that is longer than `limit` bytes is cut there. */
  async line(limit: number): Promise<string> {
    const bytes = await this.#collect(limit, LINE_FEED);
    return bytes.toString().replace(/\n$/, "");
  }

  /** This many bytes, or all that are left. */
  bytes(count: number): Promise<Buffer> {
    return this.#collect(count);
  }

  async *rest(): AsyncGenerator<Uint8Array> {
    try {
      while (await this.#hasMore()) yield this.#take(this.#unread.length);
    } finally {
      await this.close();
    }
  }

  /** Lets go of the body, so that the platform can deal with what is left of it. */
  async close(): Promise<void> {
    await this.#pieces.return?.();
  }

  async #collect(limit: number, lastByte?: number): Promise<Buffer> {
    const collected = new ByteBuffer(limit);
    let room = limit;
    while (room > 0 && (await this.#hasMore())) {
      const end = lastByte === undefined ? -1 : this.#unread.indexOf(lastByte);
      const piece = this.#take(end < 0 ? room : Math.min(room, end + 1));
      collected.fill(piece);
      room -= piece.length;
      if (end >= 0) break;
    }
    return collected.bytes;
  }

  #take(count: number): Uint8Array {
    const taken = this.#unread.subarray(0, count);
    this.#unread = this.#unread.subarray(count);
    return taken;
  }

  async #hasMore(): Promise<boolean> {
    while (this.#unread.length === 0) {
      const next = await this.#pieces.next();
      if (next.done) return false;
      this.#unread = next.value;
    }
    return true;
  }
}
