/**
 * CRC32C and CRC64NVME, the two S3 checksums that zlib lacks. The fast libraries for them compile WebAssembly at run
 * time, which Workers forbid. Both are reflected, start with all bits set, and end inverted. They are computed four
 * bytes at a time ("slicing by four").
 */

/** A value of up to 64 bits in two halves, since arithmetic on `bigint` would be many times slower. */
interface Tables {
  readonly low: Int32Array;
  readonly high: Int32Array;
}

export interface CrcModel {
  readonly bytes: 4 | 8;
  /** Reflected. */
  readonly polynomial: bigint;
}

export const CRC32: CrcModel = { bytes: 4, polynomial: 0xedb88320n };
export const CRC32C: CrcModel = { bytes: 4, polynomial: 0x82f63b78n };
export const CRC64NVME: CrcModel = { bytes: 8, polynomial: 0x9a6c9329ac4bc9b5n };

const tablesByModel = new Map<CrcModel, Tables>();

export class Crc {
  readonly #model: CrcModel;
  readonly #tables: Tables;
  #low = -1;
  #high: number;

  constructor(model: CrcModel) {
    this.#model = model;
    this.#tables = tablesByModel.get(model) ?? buildTables(model);
    tablesByModel.set(model, this.#tables);
    this.#high = model.bytes === 8 ? -1 : 0;
  }

  update(chunk: Uint8Array): void {
    const { low: lows, high: highs } = this.#tables;
    const words = new DataView(chunk.buffer, chunk.byteOffset, chunk.length);
    let low = this.#low;
    let high = this.#high;
    let at = 0;
    for (; at + 4 <= chunk.length; at += 4) {
      const mixed = low ^ words.getInt32(at, true);
      low = high ^ lookUpWord(lows, mixed);
      high = lookUpWord(highs, mixed);
    }
    for (; at < chunk.length; at++) {
      const index = (low ^ words.getUint8(at)) & 0xff;
      low = ((low >>> 8) | (high << 24)) ^ (lows[index] ?? 0);
      high = (high >>> 8) ^ (highs[index] ?? 0);
    }
    this.#low = low;
    this.#high = high;
  }

  digest(): Buffer {
    const bytes = Buffer.alloc(8);
    bytes.writeInt32BE(~this.#high, 0);
    bytes.writeInt32BE(~this.#low, 4);
    return bytes.subarray(8 - this.#model.bytes);
  }
}

/** The CRC of two concatenated sequences: first * x^(bits in the second) + second, modulo the CRC's polynomial. */
export function concatenateCrcs(model: CrcModel, first: Buffer, second: Buffer, secondSize: number): Buffer {
  const toNumber = (bytes: Buffer) => BigInt(`0x${bytes.toString("hex")}`);
  const crc = multiply(model, toNumber(first), shiftFactor(model, secondSize)) ^ toNumber(second);
  return Buffer.from(crc.toString(16).padStart(2 * model.bytes, "0"), "hex");
}

/** The parts of one upload nearly all have one size, so the last factor is the one that is needed next. */
let lastFactor: { model: CrcModel; size: number; value: bigint } | undefined;

/** x to the power of 8 times `size`, by repeated squaring. */
function shiftFactor(model: CrcModel, size: number): bigint {
  if (lastFactor?.model === model && lastFactor.size === size) return lastFactor.value;
  let value = one(model);
  let square = one(model) >> 8n;
  for (let rest = size; rest > 0; rest = Math.floor(rest / 2)) {
    if (rest % 2 === 1) value = multiply(model, value, square);
    square = multiply(model, square, square);
  }
  lastFactor = { model, size, value };
  return value;
}

/** Multiplies two polynomials, modulo the CRC's own. */
function multiply(model: CrcModel, left: bigint, right: bigint): bigint {
  let product = 0n;
  let term = right;
  for (let bit = one(model); bit > 0n; bit >>= 1n) {
    if (left & bit) product ^= term;
    term = timesX(model, term);
  }
  return product;
}

/** In reflected form the highest bit is the constant term. */
function one({ bytes }: CrcModel): bigint {
  return 1n << BigInt(8 * bytes - 1);
}

function timesX({ polynomial }: CrcModel, value: bigint): bigint {
  return value & 1n ? (value >> 1n) ^ polynomial : value >> 1n;
}

function lookUpWord(table: Int32Array, word: number): number {
  return (
    (table[768 + (word & 0xff)] ?? 0) ^
    (table[512 + ((word >>> 8) & 0xff)] ?? 0) ^
    (table[256 + ((word >>> 16) & 0xff)] ?? 0) ^
    (table[word >>> 24] ?? 0)
  );
}

/** Entry `256 * n + byte` is what that byte adds to the CRC when `n` more bytes follow it. */
function buildTables(model: CrcModel): Tables {
  const tables = { low: new Int32Array(1024), high: new Int32Array(1024) };
  for (let byte = 0; byte < 256; byte++) {
    let value = BigInt(byte);
    for (let following = 0; following < 4; following++) {
      for (let bit = 0; bit < 8; bit++) value = timesX(model, value);
      tables.low[256 * following + byte] = Number(BigInt.asIntN(32, value));
      tables.high[256 * following + byte] = Number(BigInt.asIntN(32, value >> 32n));
    }
  }
  return tables;
}
