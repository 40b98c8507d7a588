import { hash } from "node:crypto";

const BLOCK_BYTES = 64;
const DIGEST_BYTES = 32;
/** Room for a string to sign of any scope. */
const MAX_TEXT_BYTES = 448;

// Each use fills and hashes these in one synchronous step, so one of each serves all keys.
const inner = Buffer.alloc(BLOCK_BYTES + MAX_TEXT_BYTES);
const outer = Buffer.alloc(BLOCK_BYTES + DIGEST_BYTES);

/**
 * HMAC-SHA256 (RFC 2104) under a key with its two padded blocks prepared. A MAC is then two one-shot hashes, which on
 * Node cost about half of what `createHmac` does. The tests hold it to `createHmac`.
 */
export class HmacKey {
  readonly #innerPad = new Uint8Array(BLOCK_BYTES);
  readonly #outerPad = new Uint8Array(BLOCK_BYTES);

  constructor(key: Uint8Array) {
    const block = key.length > BLOCK_BYTES ? hash("sha256", key, "buffer") : key;
    for (let at = 0; at < BLOCK_BYTES; at++) {
      this.#innerPad[at] = (block[at] ?? 0) ^ 0x36;
      this.#outerPad[at] = (block[at] ?? 0) ^ 0x5c;
    }
  }

  mac(text: string): Buffer {
    inner.set(this.#innerPad);
    const length = inner.write(text, BLOCK_BYTES);
    // `write` stops short of a character that does not fit, and one has four bytes at most.
    const fits = length <= MAX_TEXT_BYTES - 4;
    const message = fits ? inner.subarray(0, BLOCK_BYTES + length) : Buffer.concat([this.#innerPad, Buffer.from(text)]);

    // As text, since a digest in a Buffer of its own costs more than the hashing.
    outer.set(this.#outerPad);
    outer.write(hash("sha256", message, "binary"), BLOCK_BYTES, "binary");
    return Buffer.from(hash("sha256", outer, "binary"), "binary");
  }
}
