import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { InFlight, withStallTimeout } from "../../../src/server/limits.ts";

const STALL = 60_000;
const pause = (time) => new Promise((resolve) => setTimeout(resolve, time));

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** Reads `count` chunks that each take `wait` to come, and rests after each. Gives "whole", or the error's code. */
async function outcomeOf({ count, size, wait, rest = 0 }) {
  async function* body() {
    for (let sent = 0; sent < count; sent++) yield pause(wait).then(() => new Uint8Array(size));
  }
  async function read() {
    for await (const _chunk of withStallTimeout(body(), STALL)) await pause(rest);
    return "whole";
  }
  const outcome = read().catch((error) => error.code);
  await vi.runAllTimersAsync();
  return outcome;
}

test.each([
  ["pauses of just under the limit", { count: 20, size: 65_536, wait: STALL - 1 }, "whole"],
  ["a pause of a tenth more", { count: 1, size: 65_536, wait: 1.1 * STALL + 1 }, "RequestTimeout"],
  ["an hour at the least rate", { count: 515, size: 1795, wait: 7011 }, "whole"],
  ["an hour just under it", { count: 515, size: 1740, wait: 7011 }, "RequestTimeout"],
  ["a body that we hold back for hours", { count: 5, size: 1, wait: 1, rest: 60 * STALL }, "whole"],
])("%s", async (_what, sender, outcome) => {
  expect(await outcomeOf(sender)).toBe(outcome);
});

test("a place that is not renewed lapses, and is given back only once", () => {
  const inFlight = new InFlight(2, () => Date.now());
  const [dropped, alive] = [inFlight.take(), inFlight.take()];
  for (const place of [dropped, alive]) place.holdFor(3000);
  vi.advanceTimersByTime(3000);
  alive.holdFor(3000);
  expect(inFlight.take()).toBeUndefined();
  vi.advanceTimersByTime(1);
  expect(inFlight.take()).toBeDefined();
  dropped.release();
  expect(inFlight.count).toBe(2);
});
