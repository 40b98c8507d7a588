import { CRC32, CRC32C, CRC64NVME, type CrcModel, concatenateCrcs } from "./crc.ts";
import type { Checksum, ChecksumAlgorithm } from "./object.ts";

const CRC_MODELS: Partial<Record<ChecksumAlgorithm, CrcModel>> = { CRC32, CRC32C, CRC64NVME };

export function isComposite({ value }: Checksum): boolean {
  return value.includes("-");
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
