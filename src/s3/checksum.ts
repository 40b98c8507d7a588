// S3's checksums: their headers and XML elements, computing them, and combining those of an object's parts.
import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { decodeCanonical } from "../base/encoding.ts";
import { ServiceError } from "../base/errors.ts";
import { CRC32, CRC32C, CRC64NVME, Crc, type CrcModel, concatenateCrcs } from "./crc.ts";
import {
  CHECKSUM_ALGORITHMS,
  type Checksum,
  type ChecksumAlgorithm,
  type ChecksumType,
  type ObjectPart,
  type VerifiedBody,
} from "./object.ts";

export interface Hasher {
  update(chunk: Uint8Array): void;
  digest(): Buffer;
}

const ALGORITHMS: Record<ChecksumAlgorithm, { bytes: number; create(): Hasher }> = {
  CRC32: { bytes: 4, create: createCrc32 },
  CRC32C: { bytes: 4, create: () => new Crc(CRC32C) },
  CRC64NVME: { bytes: 8, create: () => new Crc(CRC64NVME) },
  SHA1: { bytes: 20, create: () => createHash("sha1") },
  SHA256: { bytes: 32, create: () => createHash("sha256") },
};

const CRC_MODELS: Partial<Record<ChecksumAlgorithm, CrcModel>> = { CRC32, CRC32C, CRC64NVME };

/**
 * The checksum types of a multipart upload, with S3's default first. Only CRCs can be combined into a full-object one.
 */
export const CHECKSUM_TYPES: Record<ChecksumAlgorithm, readonly [ChecksumType, ...ChecksumType[]]> = {
  CRC32: ["COMPOSITE", "FULL_OBJECT"],
  CRC32C: ["COMPOSITE", "FULL_OBJECT"],
  CRC64NVME: ["FULL_OBJECT"],
  SHA1: ["COMPOSITE"],
  SHA256: ["COMPOSITE"],
};

export function createHasher(algorithm: ChecksumAlgorithm): Hasher {
  return ALGORITHMS[algorithm].create();
}

export function checksumHeader(algorithm: ChecksumAlgorithm): string {
  return `x-amz-checksum-${algorithm.toLowerCase()}`;
}

export function checksumHeaders(checksum: Checksum | undefined): Record<string, string> {
  if (!checksum) return {};
  return { ...partChecksumHeaders(checksum), "x-amz-checksum-type": checksumType(checksum) };
}

/** Only a whole object's checksum has a type, so that of a part or an append is sent without one. */
export function partChecksumHeaders(checksum: Checksum | undefined): Record<string, string> {
  return checksum ? { [checksumHeader(checksum.algorithm)]: checksum.value } : {};
}

export function checksumElements(checksum: Checksum | undefined): Record<string, string> {
  return checksum ? { ...partChecksumElements(checksum), ChecksumType: checksumType(checksum) } : {};
}

export function partChecksumElements(checksum: Checksum | undefined): Record<string, string> {
  return checksum ? { [checksumElement(checksum.algorithm)]: checksum.value } : {};
}

export function checksumElement(algorithm: ChecksumAlgorithm): string {
  return `Checksum${algorithm}`;
}

/** Base64 has no "-", so a value that contains one ends in a part count and is composite. */
export function checksumType({ value }: Checksum): ChecksumType {
  return value.includes("-") ? "COMPOSITE" : "FULL_OBJECT";
}

export function isComposite(checksum: Checksum): boolean {
  return checksumType(checksum) === "COMPOSITE";
}

export function withoutPartCount({ algorithm, value }: Checksum): Checksum {
  return { algorithm, value: value.replace(/-\d+$/, "") };
}

/** The algorithm of the checksum that a copy or an upload asks the server to keep. */
export function readRequestedAlgorithm(headers: ReadonlyMap<string, string>): ChecksumAlgorithm | undefined {
  const name = headers.get("x-amz-checksum-algorithm");
  return name === undefined ? undefined : parseAlgorithm(name);
}

export function parseAlgorithm(name: string): ChecksumAlgorithm {
  const algorithm = CHECKSUM_ALGORITHMS.find((known) => known === name.toUpperCase());
  if (algorithm) return algorithm;
  const known = CHECKSUM_ALGORITHMS.join(", ");
  throw new ServiceError("NotImplemented", `The checksum algorithm "${name}" is not supported. Use one of ${known}.`);
}

export function parseChecksum(algorithm: ChecksumAlgorithm, value: string): Checksum {
  const { bytes } = ALGORITHMS[algorithm];
  if (decodeCanonical(value, "base64")?.length === bytes) return { algorithm, value };
  throw new ServiceError(
    "InvalidRequest",
    `The value of ${checksumHeader(algorithm)} must be ${bytes} bytes in base64.`,
  );
}

function createCrc32(): Hasher {
  let crc = 0;
  return {
    update(chunk) {
      crc = crc32(chunk, crc);
    },
    digest() {
      const bytes = Buffer.alloc(4);
      bytes.writeUInt32BE(crc);
      return bytes;
    },
  };
}

/** Adds a checksum that is computed while the body is read. Like a trailer, it is known only at the end. */
export function withComputedChecksum(body: VerifiedBody, algorithm: ChecksumAlgorithm): VerifiedBody {
  let checksum: Checksum | undefined;

  async function* chunks(): AsyncGenerator<Uint8Array> {
    const hasher = createHasher(algorithm);
    for await (const chunk of body.chunks) {
      hasher.update(chunk);
      yield chunk;
    }
    checksum = { algorithm, value: hasher.digest().toString("base64") };
  }

  return { size: body.size, chunks: chunks(), checksum: () => checksum };
}

/** The MD5 of the parts' MD5s, and their number. */
export function multipartEtag(parts: readonly { readonly etag: string }[]): string {
  const md5 = createHash("md5");
  for (const { etag } of parts) md5.update(Buffer.from(etag, "hex"));
  return `${md5.digest("hex")}-${parts.length}`;
}

/** Combines the parts' checksums. Returns `undefined` unless all use one algorithm, and that supports this type. */
export function combineChecksums(parts: readonly ObjectPart[], type: ChecksumType): Checksum | undefined {
  const [first, ...others] = parts;
  const algorithm = first?.checksum?.algorithm;
  if (!algorithm || !CHECKSUM_TYPES[algorithm].includes(type)) return undefined;
  if (type === "FULL_OBJECT") {
    let whole: Checksum | undefined = first.checksum;
    for (const { checksum, size } of others) whole = appendChecksum(whole, checksum, size);
    return whole;
  }

  const hasher = createHasher(algorithm);
  for (const { checksum } of parts) {
    if (checksum?.algorithm !== algorithm) return undefined;
    hasher.update(Buffer.from(checksum.value, "base64"));
  }
  return { algorithm, value: `${hasher.digest().toString("base64")}-${parts.length}` };
}

/**
 * The checksum of two concatenated byte sequences. It can be computed only from full-object CRCs of the same algorithm.
 */
export function appendChecksum(
  first: Checksum | undefined,
  second: Checksum | undefined,
  secondSize: number,
): Checksum | undefined {
  if (!first || first.algorithm !== second?.algorithm || isComposite(first)) return undefined;
  const model = CRC_MODELS[first.algorithm];
  if (!model) return undefined;
  const crc = concatenateCrcs(
    model,
    Buffer.from(first.value, "base64"),
    Buffer.from(second.value, "base64"),
    secondSize,
  );
  return { algorithm: first.algorithm, value: crc.toString("base64") };
}
