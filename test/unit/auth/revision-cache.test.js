import { expect, test, vi } from "vitest";
import { BUCKET_CACHE_LIMITS } from "../../../src/auth/db-authority.ts";
import { RevisionCache } from "../../../src/auth/revision-cache.ts";
import { HOUR } from "../../../src/base/time.ts";

test.each([
  ["small buckets", {}, 0],
  ["names that no bucket has", undefined, 0],
  ["buckets with long policies", { policy: "p".repeat(20 * 1024) }, 1],
  ["buckets with long CORS rules", { cors: "c".repeat(64 * 1024) }, 1],
])("the cache is bounded by size: 300 %s", async (_kind, bucket, readsOfTheOldest) => {
  const find = vi.fn(async () => bucket);
  const cache = new RevisionCache(BUCKET_CACHE_LIMITS, () => 0);
  for (let number = 1; number <= 300; number++) await cache.get(`bucket-${number}`, 0, find);
  find.mockClear();

  await cache.get("bucket-300", 0, find);
  expect(find).not.toHaveBeenCalled();
  await cache.get("bucket-1", 0, find);
  expect(find).toHaveBeenCalledTimes(readsOfTheOldest);
});

test.each([
  ["its revision changes", 1, 0],
  ["an hour has passed, although no timer fires between a Worker's requests", 0, HOUR],
  ["the clock has gone back by an hour", 0, -HOUR],
])("a cached bucket is read again once %s", async (_when, revision, later) => {
  let time = 0;
  const find = vi.fn(async () => ({}));
  const cache = new RevisionCache(BUCKET_CACHE_LIMITS, () => time);
  await cache.get("photos", 0, find);
  await cache.get("photos", 0, find);
  expect(find).toHaveBeenCalledTimes(1);

  time = later;
  await cache.get("photos", revision, find);
  expect(find).toHaveBeenCalledTimes(2);
});

test("a value that is not worth keeping pushes out no other", async () => {
  const find = vi.fn(async () => ({}));
  const cache = new RevisionCache({ ...BUCKET_CACHE_LIMITS, entries: 1, keeps: Boolean }, () => 0);
  await cache.get("photos", 0, find);
  await cache.get("made-up", 0, async () => undefined);
  await cache.get("photos", 0, find);
  expect(find).toHaveBeenCalledTimes(1);
});
