import { expect, test } from "vitest";
import { decodeTextFile } from "../../../src/base/encoding.ts";

const TEXT = '{"name": "é😀"}';

test.each([
  ["UTF-8", (text) => Buffer.from(text)],
  ["UTF-16LE", (text) => Buffer.from(text, "utf16le")],
  ["UTF-16BE", (text) => Buffer.from(text, "utf16le").swap16()],
])("%s is read with and without a byte-order mark, and its bytes are left alone", (_name, encode) => {
  const bytes = encode(TEXT);
  expect(decodeTextFile(bytes)).toBe(TEXT);
  expect(bytes).toEqual(encode(TEXT));
  expect(decodeTextFile(encode(`\uFEFF${TEXT}`))).toBe(TEXT);
  expect(decodeTextFile(encode(""))).toBe("");
});

test.each([
  ["Latin-1", Buffer.from("café", "latin1")],
  ["UTF-16 that is cut short", Buffer.from("ab", "utf16le").subarray(0, 3)],
  ["half a surrogate pair", Buffer.from("a\ud83d", "utf16le")],
])("%s is not guessed at", (_name, bytes) => {
  expect(decodeTextFile(bytes)).toBeUndefined();
});
