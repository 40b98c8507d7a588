import fc from "fast-check";
import { expect, test } from "vitest";
import { combineChecksums, createHasher } from "../../../src/s3/checksum.ts";

function partOf(algorithm, bytes) {
  const hasher = createHasher(algorithm);
  hasher.update(bytes);
  return { size: bytes.length, checksum: { algorithm, value: hasher.digest().toString("base64") } };
}

test.each(["CRC32", "CRC32C", "CRC64NVME"])("the %s of the parts adds up to that of the whole", (algorithm) => {
  const addsUp = fc.property(fc.array(fc.uint8Array({ maxLength: 300 }), { minLength: 1 }), (runs) => {
    const parts = runs.map((run) => partOf(algorithm, run));
    expect(combineChecksums(parts, "FULL_OBJECT")).toEqual(partOf(algorithm, Buffer.concat(runs)).checksum);
  });
  fc.assert(addsUp, { seed: 1, numRuns: 50 });
});

// What S3 answered for these three parts, as reported in https://github.com/floci-io/floci/issues/3083.
test("a composite checksum is S3's", () => {
  const parts = [
    "lcKa6Boe7a167tUCN5C4OaFygGSYD8MBnBARTrdL+1w=",
    "gHjhbUT4oo2tSCtSZJdlKi+jeNXJT+VImqdPXsXvkOc=",
    "4l9PQ3zOPZ0oGFvknFX+J4zZwE4WMzO+l3r8XrbWOeM=",
  ].map((value) => ({ checksum: { algorithm: "SHA256", value } }));
  expect(combineChecksums(parts, "COMPOSITE").value).toBe("rVWtNbadtsaKXJAcgWPWjifHzJaXde/iV4jaJAOdivc=-3");
});

test.each([
  ["FULL_OBJECT", ["SHA256"]],
  ["COMPOSITE", ["CRC64NVME"]],
  ["FULL_OBJECT", ["CRC32", "CRC32C", "CRC32"]],
  ["COMPOSITE", ["CRC32", "CRC32C"]],
  ["FULL_OBJECT", ["CRC32", undefined]],
  ["COMPOSITE", [undefined, "SHA1"]],
])("there is no %s checksum of parts with %j", (type, algorithms) => {
  const parts = algorithms.map((algorithm) => (algorithm ? partOf(algorithm, Buffer.from("text")) : { size: 4 }));
  expect(combineChecksums(parts, type)).toBeUndefined();
});
