import { expect, test } from "vitest";
import { parseDuration } from "../../../src/base/time.ts";

test.each([
  ["0", 0],
  ["PT0S", 0],
  ["PT90S", 90],
  ["PT1M", 60],
  ["PT6H30M", 23_400],
  ["P1DT2H3M4S", 93_784],
  ["P90D", 7_776_000],
  ["P2W", 1_209_600],
])("%s is %d seconds", (text, seconds) => {
  expect(parseDuration(text)).toBe(seconds * 1000);
});

test.each([
  "",
  "P",
  "PT",
  "P1",
  "P1DT",
  "P1M",
  "P1Y",
  "P1H",
  "P1W1D",
  "PT1S1M",
  "PT1.5S",
  "P-1D",
  "p1d",
  "P1D\n",
  "90",
])("%j is no duration", (text) => {
  expect(parseDuration(text)).toBeUndefined();
});
