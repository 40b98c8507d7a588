import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, test, vi } from "vitest";
import { randomBytes } from "../../../src/base/crypto.ts";
import { memoize } from "../../../src/base/memo.ts";
import { parseTarget } from "../../../src/base/target.ts";

test("pooled random bytes are handed out once, across refills, and never as wiped ones", () => {
  const drawn = Array.from({ length: 2000 }, () => randomBytes(24).toString("hex"));
  expect(new Set(drawn).size).toBe(drawn.length);
  expect(drawn.filter((hex) => hex.includes("0".repeat(14)))).toEqual([]);
  expect(randomBytes(5000).subarray(-16)).not.toEqual(Buffer.alloc(16));
});

test("memoize keeps a bounded number of results, and no failure", () => {
  const compute = vi.fn((text) => JSON.parse(text));
  const parse = memoize(2, compute);
  expect(["1", "1", "2", "3", "1"].map(parse)).toEqual([1, 1, 2, 3, 1]);
  expect(compute).toHaveBeenCalledTimes(4);
  for (const _attempt of [1, 2]) expect(() => parse("{")).toThrow(SyntaxError);
});

const PADDING = " ".repeat(30_000);
const shout = memoize(2000, (text) => text.toUpperCase());

test.each([
  ["a query's value", (at) => parseTarget(`/?token=${"t".repeat(40)}${at}&padding=${PADDING}`).parameters[0][1]],
  ["a memoized slice", (at) => shout(`${"t".repeat(40)}${at}${PADDING}`.trim())],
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
