import { createHash } from "node:crypto";
import { checksumType, createHasher } from "./checksum.ts";
import { CRC32, CRC32C, CRC64NVME, type CrcModel, concatenateCrcs } from "./crc.ts";
import type { Checksum, ChecksumAlgorithm, ChecksumType, ObjectPart } from "./object.ts";

const CRC_MODELS: Partial<Record<ChecksumAlgorithm, CrcModel>> = { CRC32, CRC32C, CRC64NVME };

export function isComposite(checksum: Checksum): boolean {
  return checksumType(checksum) === "COMPOSITE";
}

/** The types that a multipart upload's checksum can have, S3's default first. Only CRCs add up to a whole object's. */
export const CHECKSUM_TYPES: Record<ChecksumAlgorithm, readonly [ChecksumType, ...ChecksumType[]]> = {
  CRC32: ["COMPOSITE", "FULL_OBJECT"],
  CRC32C: ["COMPOSITE", "FULL_OBJECT"],
  CRC64NVME: ["FULL_OBJECT"],
  SHA1: ["COMPOSITE"],
  SHA256: ["COMPOSITE"],
};

/** The MD5 of the parts' MD5s, and their number. */
export function multipartEtag(parts: readonly { readonly etag: string }[]): string {
  const md5 = createHash("md5");
  for (const { etag } of parts) md5.update(Buffer.from(etag, "hex"));
  return `${md5.digest("hex")}-${parts.length}`;
}

/** The checksum of the object that these parts make, if they all have one of the same algorithm that allows this type. */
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

/** The checksum of two runs of bytes, one after the other. Only two whole-object CRCs of one kind allow that. */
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
