import { crc32 } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CRC32, CRC32C, CRC64NVME, Crc, concatenateCrcs } from "../../../src/s3/crc.ts";

function crcOf(model, ...pieces) {
  const crc = new Crc(model);
  for (const piece of pieces) crc.update(piece);
  return crc.digest().toString("hex");
}

describe("Crc", () => {
  // The "check" values of the CRC catalogue.
  test.each([
    ["CRC32C", CRC32C, "e3069283"],
    ["CRC64NVME", CRC64NVME, "ae8b14860a799888"],
  ])("gives the published %s of 123456789", (_name, model, expected) => {
    expect(crcOf(model, Buffer.from("123456789"))).toBe(expected);
  });

  test("agrees with zlib when it is given zlib's polynomial", () => {
    const agrees = (bytes) => expect(Number.parseInt(crcOf(CRC32, bytes), 16)).toBe(crc32(bytes));
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 300 }), (bytes) => void agrees(bytes)),
      { seed: 1 },
    );
  });

  test.each([CRC32C, CRC64NVME])("does not depend on how the bytes are cut", (model) => {
    const property = fc.property(fc.array(fc.uint8Array({ maxLength: 11 })), (pieces) => {
      expect(crcOf(model, ...pieces)).toBe(crcOf(model, Buffer.concat(pieces)));
    });
    fc.assert(property, { seed: 1 });
  });
});

test.each([CRC32, CRC32C, CRC64NVME])("concatenateCrcs gives the CRC of both runs", (model) => {
  const bytesOf = (run) => Buffer.from(crcOf(model, run), "hex");
  const property = fc.property(fc.uint8Array(), fc.uint8Array({ maxLength: 600, size: "max" }), (first, second) => {
    const joined = concatenateCrcs(model, bytesOf(first), bytesOf(second), second.length);
    expect(joined.toString("hex")).toBe(crcOf(model, first, second));
  });
  fc.assert(property, { seed: 1 });
});
