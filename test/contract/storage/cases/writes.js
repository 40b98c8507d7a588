import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import { bodyOf, bytesOf, failingBody, MIB, md5, noise } from "../../../support/stores.js";
import { expectContent } from "./helpers.js";

const ROUND_TRIPS = [
  { size: 0, chunkSizes: [1] },
  { size: 1, chunkSizes: [1] },
  { size: 1000, chunkSizes: [1, 7, 0, 333] },
  { size: 65_536, chunkSizes: [65_536] },
  { size: 65_537, chunkSizes: [65_535, 1] },
  { size: 5 * MIB + 3, chunkSizes: [1, 4099, 65_537, MIB + 1] },
];

const FAILURES = [
  { when: "at the start", size: MIB, sent: 0 },
  { when: "in the middle", size: MIB, sent: MIB / 2 },
  { when: "before its last byte", size: MIB, sent: MIB - 1 },
  { when: "after its last byte", size: MIB, sent: MIB },
  { when: "at the end of a few bytes", size: 5, sent: 4 },
  { when: "with size 0", size: 0, sent: 0 },
  { when: "with no known size", size: undefined, sent: 100_000 },
];

const HEADERS = {
  "every stored header": {
    "cache-control": "public, max-age=60",
    "content-disposition": 'attachment; filename="a b.txt"',
    "content-encoding": "gzip",
    "content-language": "de-CH",
    "content-type": "text/plain; charset=utf-8",
    expires: "Wed, 21 Oct 2099 07:28:00 GMT",
    "x-amz-meta-colour": "blue",
  },
  "an expires that is no date": { expires: "0" },
  "empty values": { "content-type": "", "x-amz-meta-empty": "" },
  "text outside ASCII": { "content-disposition": 'inline; filename="Grüße.txt"', "x-amz-meta-word": "e\u0301 日本 😀" },
  "metadata named like other things": {
    "x-amz-meta-__proto__": "a",
    "x-amz-meta-checksum": "b",
    "x-amz-meta-content-type": "c",
    "x-amz-meta-expires": "d",
    "x-amz-meta-key": "e",
  },
  "2 KB of metadata": { "content-type": "text/plain", "x-amz-meta-a": "v".repeat(2047) },
};

export function writeCases() {
  test.for(ROUND_TRIPS)("$size bytes come back, with their MD5 as ETag", async ({ size, chunkSizes }, { bucket }) => {
    const content = noise(size);
    const written = await bucket.put("key", bodyOf(content, { chunkSizes }));
    expect(written).toEqual({ key: "key", size, etag: md5(content), modifiedAt: expect.any(Number), headers: {} });

    const { info, body } = await bucket.get("key");
    expect(md5(await bytesOf(body))).toBe(md5(content));
    expect(info).toEqual(written);
    expect(await bucket.head("key")).toEqual(written);
  });

  test.for([0, 1000, 9 * MIB + 1])(
    "%i bytes that were not announced come back the same way",
    async (size, { bucket, limits }) => {
      const content = noise(size);
      const headers = { "content-type": "image/png" };
      const written = await bucket.put(
        "key",
        { ...bodyOf(content, { chunkSizes: [7, MIB] }), size: undefined },
        headers,
      );
      const etag = size < limits.unsizedInPartsFrom ? md5(content) : expect.stringMatching(/^[0-9a-f]{32}-\d+$/);
      expect(written).toMatchObject({ size, etag, headers });
      expect(await bucket.head("key")).toEqual(written);
      await expectContent(bucket, "key", content);
      expect(await bucket.keys()).toEqual(["key"]);
    },
  );

  test.for(Object.keys(HEADERS))("keeps %s", async (name, { bucket, limits }) => {
    expect((await bucket.write("key", "content", HEADERS[name])).headers).toEqual(HEADERS[name]);
    const headers = Object.fromEntries(Object.entries(HEADERS[name]).map(limits.headerAsRead).filter(Boolean));
    expect((await bucket.head("key")).headers).toEqual(headers);
    const { info, body } = await bucket.get("key");
    expect((await bytesOf(body)).toString()).toBe("content");
    expect(info.headers).toEqual(headers);
  });

  test.for([
    { algorithm: "CRC32", value: "DUoRhQ==" },
    { algorithm: "SHA1", value: createHash("sha1").update("hello world").digest("base64") },
    { algorithm: "SHA256", value: createHash("sha256").update("hello world").digest("base64") },
  ])("keeps a $algorithm checksum that is known from the start", async (checksum, { bucket, limits }) => {
    expect((await bucket.put("key", bodyOf("hello world", { checksum }))).checksum).toEqual(checksum);
    expect((await bucket.head("key")).checksum).toEqual(limits.dropsChecksums ? undefined : checksum);
  });

  test("put reports a checksum that arrives in a trailer", async ({ bucket }) => {
    const trailer = { algorithm: "CRC32", value: "DUoRhQ==" };
    let checksum;
    async function* chunks() {
      yield Buffer.from("hello worl");
      checksum = trailer;
      yield Buffer.from("d");
    }
    const written = await bucket.put("key", { size: 11, chunks: chunks(), checksum: () => checksum });
    expect(written.checksum).toEqual(trailer);
  });

  test("a replacement keeps nothing of the old object", async ({ bucket }) => {
    const checksum = { algorithm: "CRC32", value: "DUoRhQ==" };
    await bucket.put("key", bodyOf("hello world", { checksum }), HEADERS["every stored header"]);
    await bucket.write("key", "new");
    const info = await bucket.head("key");
    expect(info).toEqual({ key: "key", size: 3, etag: md5("new"), modifiedAt: expect.any(Number), headers: {} });
    expect(await bucket.text("key")).toBe("new");
    expect(await bucket.keys()).toEqual(["key"]);
  });

  test.for(FAILURES)("a body that throws $when changes nothing", async ({ size, sent }, { bucket }) => {
    const old = await bucket.write("old", "whole", { "content-type": "text/plain" });
    for (const error of [new ServiceError("BadDigest", "Wrong digest."), new Error("connection cut")]) {
      await expect(bucket.put("old", failingBody({ size, sent, error }))).rejects.toBe(error);
      await expect(bucket.put("new/key", failingBody({ size, sent, error }))).rejects.toBe(error);
    }
    expect(await bucket.head("old")).toEqual(old);
    expect(await bucket.text("old")).toBe("whole");
    expect(await bucket.head("new/key")).toBeUndefined();
    expect(await bucket.pages({ delimiter: "/" })).toEqual([{ keys: ["old"], commonPrefixes: [] }]);
  });

  test("readers see the old object while a new one is arriving", async ({ bucket }) => {
    await bucket.write("key", "old");
    let seenMeanwhile;
    async function* chunks() {
      yield noise(MIB);
      seenMeanwhile = await bucket.text("key");
      yield noise(1);
    }
    await bucket.put("key", { size: MIB + 1, chunks: chunks(), checksum: () => undefined });
    expect(seenMeanwhile).toBe("old");
    expect((await bucket.head("key")).size).toBe(MIB + 1);
  });

  test("of concurrent puts to one key, one wins whole", async ({ bucket }) => {
    const contents = Array.from({ length: 8 }, (_, writer) => noise(200_000 + writer, writer));
    await Promise.all(
      contents.map((content, writer) => bucket.write("key", content, { "x-amz-meta-by": `${writer}` })),
    );

    const { info, body } = await bucket.get("key");
    const winner = contents[Number(info.headers["x-amz-meta-by"])];
    expect(md5(await bytesOf(body))).toBe(md5(winner));
    expect((await bucket.list()).objects).toMatchObject([{ key: "key", size: winner.length, etag: md5(winner) }]);
  });

  test("concurrent puts to different keys all land", async ({ bucket }) => {
    const keys = Array.from({ length: 20 }, (_, index) => `dir/${index + 10}`);
    await Promise.all(keys.map((key) => bucket.write(key, key)));
    expect(await bucket.keys()).toEqual(keys);
    expect(await Promise.all(keys.map(bucket.text))).toEqual(keys);
  });

  test("delete removes one object, and succeeds when there is none", async ({ bucket }) => {
    await bucket.delete("dir/gone");
    await bucket.fill(["dir/gone", "kept"]);
    await bucket.delete("dir/gone");
    await bucket.delete("dir/gone");
    expect(await bucket.get("dir/gone")).toBeUndefined();
    expect(await bucket.pages({ delimiter: "/" })).toEqual([{ keys: ["kept"], commonPrefixes: [] }]);
  });
}
