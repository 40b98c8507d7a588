import { expect, test } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import { existingLocation } from "../../../../src/db/locations.ts";
import { ALL, alice, buckets, namesOf, race, refused } from "./helpers.js";

export function locationCases() {
  const point = async (name, bucket, prefix) =>
    buckets.create(name, alice, "private", existingLocation(bucket, prefix));

  test("a location is refused inside, around or on another, until that one's bucket is gone", async () => {
    const first = await point("first", "old", "é😀/b/");
    expect((await buckets.get("first")).location).toEqual({ bucket: "old", prefix: "é😀/b/" });
    for (const prefix of ["", "é😀/", "é😀/b/", "é😀/b/c/"]) {
      await refused(point("second", "old", prefix), "InvalidArgument", 'overlaps that of the bucket "first"');
    }
    await buckets.delete(first);
    await point("second", "old", "");
    await refused(point("third", "old", "any/"), "InvalidArgument", '"second"');
  });

  test("neighbours do not overlap, and nothing in a prefix is a wildcard", async () => {
    for (const [index, prefix] of ["a/", "a-b/", "A/", "ab/", "_/", "%/"].entries()) {
      await point(`near-${index}`, "old", prefix);
    }
    await point("elsewhere", "other", "a/");
    expect(await buckets.list(ALL)).toHaveLength(7);
  });

  test("of racing calls for nested locations, one wins", async () => {
    const outcomes = await race(6, (index) => point(`racer-${index}`, "old", "a/".repeat(index)));
    expect(outcomes).toEqual([...Array(5).fill("InvalidArgument"), "ok"]);
  });

  test("a deleted bucket is not put back over one that has taken its place", async () => {
    const first = await point("first", "old", "a/");
    async function overtaken() {
      if (await buckets.find("first")) return;
      await point("second", "old", "a/b/");
      throw new ServiceError("BucketNotEmpty", "An object came.");
    }
    await refused(buckets.delete(first, overtaken), "NoSuchBucket");
    expect(namesOf(await buckets.list(ALL))).toEqual(["second"]);
  });

  test("a location that is malformed, or could reach the reserved prefix, is refused", async () => {
    const faults = [
      ["", "data/", "must be named"],
      ["old", ".bucketpass/", "reserved"],
      ["old", ".BucketPass/", "reserved"],
      ["old", ".bucketpass/1/", "reserved"],
      ["old", "a", 'end in "/"'],
      ["old", `${"é".repeat(256)}/`, "512 bytes"],
      ...["/", "/a/", "a//", "./", "a/../", "../a/"].map((prefix) => ["old", prefix, "segment"]),
      ...["a\\b/", "a\0/", "\ud800/"].map((prefix) => ["old", prefix, "backslash or a control"]),
      ...["OLD", ":old", "a..b", "old/", "..", "old?x"].map((bucket) => [bucket, "", "lower-case"]),
    ];
    for (const [bucket, prefix, why] of faults) await refused(point("first", bucket, prefix), "InvalidArgument", why);
    await point("first", "old", ".bucketpass-not/..a/");
  });
}
