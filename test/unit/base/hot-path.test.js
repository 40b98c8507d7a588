import { createHmac } from "node:crypto";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import nacl from "tweetnacl";
import { expect, test, vi } from "vitest";
import { randomBytes, randomText } from "../../../src/base/crypto.ts";
import { HmacKey } from "../../../src/base/hmac-key.ts";
import { remembering, rememberingBy } from "../../../src/base/memo.ts";
import { parseTarget } from "../../../src/base/target.ts";
import { isoMilliseconds } from "../../../src/base/time.ts";
import { secretbox } from "../../../src/token/seal.ts";
import { SEEDED } from "../../support/values.js";

test("HmacKey gives what createHmac gives, for text of any length and any characters", () => {
  const nearTheLimit = fc.tuple(fc.integer({ min: 435, max: 450 }), fc.string({ unit: "binary", maxLength: 3 }));
  const text = fc.oneof(
    fc.string({ unit: "binary", maxLength: 600, size: "max" }),
    fc.string({ maxLength: 600, size: "max" }),
    nearTheLimit.map(([length, end]) => "a".repeat(length) + end),
  );
  const agrees = fc.property(fc.uint8Array({ maxLength: 140, size: "max" }), fc.array(text), (bytes, texts) => {
    const key = new HmacKey(bytes);
    for (const one of texts) {
      const expected = createHmac("sha256", bytes).update(one).digest("hex");
      expect([Buffer.from(key.mac(one)).toString("hex"), key.macHex(one)]).toEqual([expected, expected]);
    }
  });
  fc.assert(agrees, SEEDED);
});

test("pooled random bytes are handed out once, across refills, and never as wiped ones", () => {
  const drawn = Array.from({ length: 2000 }, (_, at) =>
    at % 2 ? randomText(24, "hex") : randomBytes(24).toString("hex"),
  );
  expect(new Set(drawn).size).toBe(drawn.length);
  expect(drawn.filter((hex) => hex.includes("0".repeat(14)))).toEqual([]);
  expect(randomBytes(5000).subarray(-16)).not.toEqual(Buffer.alloc(16));
});

test("remembering keeps a bounded number of results, and no failure", () => {
  const compute = vi.fn((text) => JSON.parse(text));
  const parse = remembering(2, compute);
  expect(["1", "1", "2", "3", "1"].map(parse)).toEqual([1, 1, 2, 3, 1]);
  expect(compute).toHaveBeenCalledTimes(4);
  for (const _attempt of [1, 2]) expect(() => parse("{")).toThrow(SyntaxError);
});

test("rememberingBy never takes one text for another with its fingerprint", () => {
  const compute = vi.fn((text) => text.toUpperCase());
  const loud = rememberingBy(10, (text) => text.length, compute);
  expect(["ab", "ab", "cd", "ab"].map(loud)).toEqual(["AB", "AB", "CD", "AB"]);
  expect(compute).toHaveBeenCalledTimes(3);
});

const PADDING = " ".repeat(30_000);
const shout = remembering(2000, (text) => text.toUpperCase());

test.each([
  ["a query's value", (at) => parseTarget(`/?token=${"t".repeat(40)}${at}&padding=${PADDING}`).parameters[0][1]],
  ["a remembered slice", (at) => shout(`${"t".repeat(40)}${at}${PADDING}`.trim())],
  ["a long text's result", (at) => `${shout(`${at}${PADDING}`).length} ${at}`],
])("%s does not keep a whole request alive", (_what, keep) => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const heapUsed = () => collect() ?? process.memoryUsage().heapUsed;
  const before = heapUsed();
  const kept = Array.from({ length: 2000 }, (_, at) => keep(at));
  // The requests take 60 MB.
  expect(heapUsed() - before).toBeLessThan(20e6);
  expect(new Set(kept).size).toBe(2000);
});

test("isoMilliseconds writes what Date writes", () => {
  const agrees = fc.property(fc.nat({ max: 4e12 }), (time) => isoMilliseconds(time) === new Date(time).toISOString());
  fc.assert(agrees, SEEDED);
});

test("secretbox gives what tweetnacl's own gives, whatever it has sealed before", () => {
  const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
  const agrees = fc.property(fc.uint8Array({ maxLength: 600, size: "max" }), bytes(24), bytes(32), (...inputs) => {
    expect(secretbox(...inputs)).toEqual(nacl.secretbox(...inputs));
  });
  fc.assert(agrees, SEEDED);
  expect(() => secretbox(new Uint8Array(1), new Uint8Array(24), new Uint8Array(31))).toThrow("key size");
});
