import { expect, test, vi } from "vitest";
import { Current } from "../../../src/auth/bucket-cache.ts";

test.each([
  ["small buckets", {}, 0],
  ["names that no bucket has", undefined, 0],
  ["buckets with long policies", { policy: "p".repeat(20 * 1024) }, 1],
  ["buckets with long CORS rules", { cors: "c".repeat(64 * 1024) }, 1],
])("the cache is bounded by size: 300 %s", async (_kind, bucket, readsOfTheOldest) => {
  const find = vi.fn(async () => bucket);
  const current = new Current({ revisionOf: async () => 0 }, { buckets: { find } });
  for (let number = 1; number <= 300; number++) await current.bucket(`bucket-${number}`);
  find.mockClear();

  await current.bucket("bucket-300");
  expect(find).not.toHaveBeenCalled();
  await current.bucket("bucket-1");
  expect(find).toHaveBeenCalledTimes(readsOfTheOldest);
});
