import { afterEach, expect, test, vi } from "vitest";
import { Current } from "../../../src/auth/bucket-cache.ts";
import { HOUR } from "../../../src/base/time.ts";

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test("a cached bucket ends after an hour although no timer fires, as between a Worker's requests", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  const clock = vi.spyOn(performance, "now").mockReturnValue(1);
  const find = vi.fn(async () => ({}));
  const current = new Current({ revisionOf: async () => 0 }, { buckets: { find } });
  await current.bucket("photos");
  await current.bucket("photos");
  expect(find).toHaveBeenCalledTimes(1);

  clock.mockReturnValue(HOUR + 2);
  await current.bucket("photos");
  expect(find).toHaveBeenCalledTimes(2);
});
