import fc from "fast-check";
import { expect, test } from "vitest";
import { parseRange, resolveRange } from "../../../src/s3/values.ts";
import { SEEDED } from "../../support/values.js";

const HUGE = "9".repeat(400);

test.each([
  ["bytes=0-0", { offset: 0, length: 1 }],
  ["BYTES=2-5", { offset: 2, length: 4 }],
  ["bytes=0-", { offset: 0, length: 10 }],
  ["bytes=9-", { offset: 9, length: 1 }],
  ["bytes=-3", { offset: 7, length: 3 }],
  ["bytes=-11", { offset: 0, length: 10 }],
  [`bytes=5-${HUGE}`, { offset: 5, length: 5 }],
  ["bytes=10-", undefined],
  ["bytes=-0", undefined],
  [`bytes=${HUGE}-`, undefined],
])("%s of ten bytes selects %j", (header, selected) => {
  expect(resolveRange(parseRange(header), 10)).toEqual(selected);
});

test.each([
  undefined,
  "",
  "bytes=-",
  "bytes=5-2",
  "bytes=0-1,4-5",
  "bytes=a-b",
  "items=0-1",
  "bytes=9007199254740993-9007199254740992",
])("%j is ignored", (header) => {
  expect(parseRange(header)).toBeUndefined();
});

test("a range selects exactly those of its bytes that exist", () => {
  const selects = fc.property(fc.nat(20), fc.nat(20), fc.nat(20), (size, first, more) => {
    const object = Array.from({ length: size }, (_, position) => position);
    const selected = (header) => {
      const range = resolveRange(parseRange(header), size);
      return range ? Array.from({ length: range.length }, (_, index) => range.offset + index) : [];
    };
    expect(selected(`bytes=${first}-${first + more}`)).toEqual(object.slice(first, first + more + 1));
    expect(selected(`bytes=-${more + 1}`)).toEqual(object.slice(-more - 1));
  });
  fc.assert(selects, SEEDED);
});
