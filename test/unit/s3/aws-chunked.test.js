import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeAwsChunked } from "../../../src/s3/aws-chunked.ts";
import { awsChunked, cut } from "../../support/payloads.js";
import { SEEDED } from "../../support/values.js";
import { CUTS, cutAt, drain } from "./helpers.js";

async function decode(pieces) {
  const trailers = new Map();
  const { bytes, error } = await drain(decodeAwsChunked(pieces, trailers));
  return error ? { code: error.code } : { data: bytes.toString("latin1"), trailers: Object.fromEntries(trailers) };
}

test("any data in any chunks, cut into any pieces, comes out whole", async () => {
  const data = fc.string({
    unit: fc.constantFrom("\r\n", "\n", "0", "a", ":", "\0", "\xff"),
    maxLength: 600,
    size: "max",
  });
  const whole = fc.asyncProperty(data, fc.integer({ min: 1, max: 400 }), CUTS, async (text, chunkSize, cuts) => {
    const { body } = awsChunked(Buffer.from(text, "latin1"), { chunkSize, trailers: ["name:value"] });
    expect(await decode(cutAt(Buffer.concat(body), cuts))).toEqual({ data: text, trailers: { name: "value" } });
  });
  await fc.assert(whole, SEEDED);
});

test.each([
  ["no data", "0\r\n\r\n", { data: "", trailers: {} }],
  ["a size in upper case", "0A\r\n0123456789\r\n0\r\n\r\n", { data: "0123456789", trailers: {} }],
  ["a loosely written trailer", "0\r\n\r\nName: v\n\r\n\r\n", { data: "", trailers: { name: "v" } }],
  ["the longest line", `0\r\nn:${"v".repeat(252)}\r\n\r\n`, { data: "", trailers: { n: "v".repeat(252) } }],
  ["a line that is too long", `0\r\nn:${"v".repeat(253)}\r\n\r\n`, { code: "InvalidRequest" }],
  ["a size that is not hex", "0x1\r\na\r\n0\r\n\r\n", { code: "InvalidRequest" }],
  ["a negative size", "-1\r\n\r\n", { code: "InvalidRequest" }],
  ["a size beyond 48 bits", "1000000000000\r\n", { code: "InvalidRequest" }],
  ["a chunk signature", "1;chunk-signature=00\r\na\r\n0\r\n\r\n", { code: "InvalidRequest" }],
  ["a chunk longer than its size", "1\r\nab\r\n0\r\n\r\n", { code: "InvalidRequest" }],
  ["a repeated trailer", "0\r\nn:1\r\nN:2\r\n\r\n", { code: "MalformedTrailerError" }],
  ["empty lines without end", `0${"\r\n".repeat(20)}`, { code: "MalformedTrailerError" }],
  ["bytes after the end", "0\r\n\r\nmore", { code: "IncompleteBody" }],
])("%s has one outcome, whatever the size of the pieces", async (_what, body, outcome) => {
  for (let size = 1; size <= body.length; size++) expect(await decode(cut(body, size))).toEqual(outcome);
});

test.each([
  [16_384, 1, undefined],
  [17_000, 1, "InvalidChunkSizeError"],
  [40_000, 64, undefined],
])("%i chunks of %i bytes give the error %s", async (count, size, code) => {
  const chunk = `${size.toString(16)}\r\n${"a".repeat(size)}\r\n`;
  const { data, ...outcome } = await decode([Buffer.from(`${chunk.repeat(count)}0\r\n\r\n`)]);
  expect([outcome.code, data?.length]).toEqual([code, code ? undefined : count * size]);
});

test("a body that stops anywhere is incomplete", async () => {
  const body = "3\r\nabc\r\n2\r\nde\r\n0\r\nname:value\r\n\r\n";
  for (let end = 0; end < body.length; end++) {
    expect(await decode([Buffer.from(body.slice(0, end))])).toEqual({ code: "IncompleteBody" });
  }
});

test("data flows before its chunk has ended, and the source is closed when the reader leaves", async () => {
  const events = [];
  function* source() {
    try {
      yield Buffer.from("ffffff\r\nabc");
      events.push("read on");
    } finally {
      events.push("closed");
    }
  }
  const chunks = decodeAwsChunked(source(), new Map());
  expect(String((await chunks.next()).value)).toBe("abc");
  await chunks.return();
  expect(events).toEqual(["closed"]);
});
