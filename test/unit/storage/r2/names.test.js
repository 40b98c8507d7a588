import fc from "fast-check";
import { expect, test } from "vitest";
import { Names, RESERVED_ROOT } from "../../../../src/storage/r2/names.ts";

const names = new Names({ bucket: "", prefix: "root/" });

const letter = fc.constantFrom("a", "e", "/", "\x7f", "\u0301", "\u0338", "\u00e9", "\u212b", "\u1112", "\u1161", "😀");
const key = fc
  .tuple(
    fc.constantFrom("", "k".repeat(950), "k".repeat(1000)),
    fc.string({ unit: letter, minLength: 1, maxLength: 6 }),
  )
  .map((parts) => parts.join(""));

test("every name fits R2, is in NFC, lies under the root and leads back to its key", () => {
  const property = fc.property(key, (key) => {
    const name = names.of(key);
    expect(Buffer.byteLength(name)).toBeLessThanOrEqual(1024);
    expect(name.normalize("NFC")).toBe(name);
    expect(name.startsWith("root/")).toBe(true);
    expect(names.keyOf(name, names.tail(key))).toBe(key);
  });
  fc.assert(property, { seed: 2026, numRuns: 1000 });
});

test("a key is plain up to 959 bytes, the root included", () => {
  expect(names.isPlain("k".repeat(954))).toBe(true);
  expect(names.isPlain("k".repeat(955))).toBe(false);
});

test("a tail that does not match the hash names no key", () => {
  expect(names.keyOf(names.of("e\u0301"), "\u0300")).toBeUndefined();
  expect(names.keyOf(names.of("e\u0301"), undefined)).toBeUndefined();
});

test.for([
  ["another bucket", { bucket: "other", prefix: "" }],
  ["a prefix that leaves no room", { bucket: "", prefix: `${"p".repeat(959)}/` }],
  ["a prefix among the store's own records", { bucket: "", prefix: RESERVED_ROOT }],
  ["a prefix that is not in NFC", { bucket: "", prefix: "e\u0301/" }],
])("refuses a location with %s, and names the store", ([, location]) => {
  const refusal = { code: "NotImplemented", message: expect.stringContaining("R2") };
  expect(() => new Names(location)).toThrow(expect.objectContaining(refusal));
});
