import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { decodeCanonical } from "../base/encoding.ts";
import { ServiceError } from "../base/errors.ts";
import { CRC32C, CRC64NVME, Crc } from "./crc.ts";
import { CHECKSUM_ALGORITHMS, type Checksum, type ChecksumAlgorithm, type ChecksumType } from "./object.ts";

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

/** The checksum of a part or an append has no type, which is a property of a whole object's. */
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

/** Base64 has no "-", so that can only come before a number of parts. */
export function checksumType({ value }: Checksum): ChecksumType {
  return value.includes("-") ? "COMPOSITE" : "FULL_OBJECT";
}

export function withoutPartCount({ algorithm, value }: Checksum): Checksum {
  return { algorithm, value: value.replace(/-\d+$/, "") };
}

/** The algorithm of the checksum that a copy or an upload asks the server to keep. */
export function readAlgorithmWish(headers: ReadonlyMap<string, string>): ChecksumAlgorithm | undefined {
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
