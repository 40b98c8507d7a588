import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BodyReader } from "../../../src/relay/message.ts";

test("a line, some bytes and the rest come out the same however the body is cut", async () => {
  const line = fc.string({ unit: "grapheme" }).filter((text) => !text.includes("\n"));
  const property = fc.asyncProperty(
    line,
    fc.uint8Array(),
    fc.nat(20),
    fc.array(fc.nat(9)),
    async (text, tail, count, cuts) => {
      let whole = Buffer.concat([Buffer.from(`${text}\n`), tail]);
      const pieces = [];
      for (const cut of cuts) {
        pieces.push(whole.subarray(0, cut));
        whole = whole.subarray(cut);
      }
      const reader = new BodyReader([...pieces, whole]);
      expect(await reader.line(1000)).toBe(text);
      expect([...(await reader.bytes(count))]).toEqual([...tail.subarray(0, count)]);
      expect([...(await buffer(reader.rest()))]).toEqual([...tail.subarray(count)]);
    },
  );
  await fc.assert(property, { seed: 1 });
});

test("a line that never ends is cut at the limit", async () => {
  function* endless() {
    while (true) yield Buffer.from("abc");
  }
  expect(await new BodyReader(endless()).line(7)).toBe("abcabca");
});
