import { expect, test } from "vitest";
import { parseRange } from "../../../../src/s3/values.ts";
import { bytesOf, MIB, md5, noise } from "../../../support/stores.js";

const DIGIT_RANGES = [
  ["0-0", "0"],
  ["2-5", "2345"],
  ["0-9", "0123456789"],
  ["9-9", "9"],
  ["7-10", "789"],
  ["7-99999999999999999999", "789"],
  ["0-99999999999999999999", "0123456789"],
  ["0-", "0123456789"],
  ["4-", "456789"],
  ["-3", "789"],
  ["-10", "0123456789"],
  ["-11", "0123456789"],
  ["-99999999999999999999", "0123456789"],
  ["-0", ""],
  ["10-", ""],
  ["10-20", ""],
  ["11-", ""],
  ["99999999999999999999-", ""],
];

export function readCases() {
  test("a missing object is undefined", async ({ bucket }) => {
    expect(await bucket.head("missing")).toBeUndefined();
    expect(await bucket.get("missing")).toBeUndefined();
    expect(await bucket.get("missing", parseRange("bytes=5-9"))).toBeUndefined();
    expect(await bucket.get("missing", parseRange("bytes=-0"))).toBeUndefined();
  });

  test.for(DIGIT_RANGES)("range %s of ten digits is '%s'", async ([range, expected], { bucket }) => {
    const written = await bucket.write("key", "0123456789");
    const { info, body } = await bucket.get("key", parseRange(`bytes=${range}`));
    expect((await bytesOf(body)).toString()).toBe(expected);
    expect(info).toEqual(written);
  });

  test.for(["0-", "0-0", "-1"])("range %s of an empty object is empty", async (range, { bucket }) => {
    const written = await bucket.write("key", "");
    const { info, body } = await bucket.get("key", parseRange(`bytes=${range}`));
    expect(await bytesOf(body)).toHaveLength(0);
    expect(info).toEqual(written);
  });

  test("ranges of a large object start and end at any byte", async ({ bucket }) => {
    const content = noise(3 * MIB + 5);
    await bucket.write("key", content);
    const ranges = [
      [0, 65_535],
      [65_535, 65_536],
      [65_536, 131_071],
      [MIB - 1, 2 * MIB + 1],
      [3 * MIB, 3 * MIB + 4],
    ];
    for (const [first, last] of ranges) {
      const { body } = await bucket.get("key", { first, last });
      expect(md5(await bytesOf(body)), `${first}-${last}`).toBe(md5(content.subarray(first, last + 1)));
    }
  });

  test.for([
    { change: "replaced", apply: (bucket) => bucket.write("key", noise(2 * MIB, 2)) },
    { change: "deleted", apply: (bucket) => bucket.delete("key") },
  ])("a reader keeps its version when the object is $change in mid-read", async ({ apply }, { bucket }) => {
    const content = noise(4 * MIB, 1);
    await bucket.write("key", content);
    const { info, body } = await bucket.get("key");

    const chunks = [];
    for await (const chunk of new Response(body).body) {
      if (chunks.length === 0) await apply(bucket);
      chunks.push(chunk);
    }
    expect(info.etag).toBe(md5(content));
    expect(md5(Buffer.concat(chunks))).toBe(md5(content));
  });

  test("a cancelled read leaves the object readable", async ({ bucket }) => {
    const content = noise(2 * MIB);
    await bucket.write("key", content);
    await new Response((await bucket.get("key")).body).body.cancel();
    expect(md5(await bytesOf((await bucket.get("key")).body))).toBe(md5(content));
  });
}
