/**
 * Copies bytes into one growing buffer. A list of the chunks would cost a hundred times their size if they are tiny, and
 * it is the sender who decides that.
 */
export class ByteBuffer {
  readonly #limit: number;
  #space = Buffer.alloc(0);
  #size = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Good until the buffer is cleared. */
  get bytes(): Buffer {
    return this.#space.subarray(0, this.#size);
  }

  /** Takes as much as the limit leaves room for, and gives back the rest. */
  fill(chunk: Uint8Array): Uint8Array {
    const taken = chunk.subarray(0, this.#limit - this.#size);
    const size = this.#size + taken.length;
    if (size > this.#space.length) {
      const larger = Buffer.alloc(Math.min(Math.max(size, 2 * this.#space.length), this.#limit));
      larger.set(this.bytes);
      this.#space = larger;
    }
    this.#space.set(taken, this.#size);
    this.#size = size;
    return chunk.subarray(taken.length);
  }

  clear(): void {
    this.#size = 0;
  }
}
