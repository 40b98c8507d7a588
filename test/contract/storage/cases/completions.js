import { describe, expect, test } from "vitest";
import { bytesOf, md5, noise } from "../../../support/stores.js";
import { begin, crc32Of, expectCode, expectContent, MIN_PART, needs, onlyWinner, refusalBy } from "./helpers.js";

export function completionCases() {
  test("the named parts become the object, and the others are dropped", async ({ bucket, limits }) => {
    await bucket.write("key", "old", { "x-amz-meta-old": "yes" });
    const headers = { "content-type": "video/mp4", "x-amz-meta-colour": "blue" };
    const content = noise(MIN_PART + 1000);
    const multipart = await begin(bucket, "key", { headers });
    const last = await multipart.write(7, content.subarray(MIN_PART));
    if (!limits.needsAllParts) await multipart.write(5, "unused");
    const first = await multipart.write(3, content.subarray(0, MIN_PART));
    expect(await bucket.text("key")).toBe("old");

    const info = await multipart.complete([first, last]);
    expect(info).toMatchObject({ key: "key", size: content.length, etag: expect.stringMatching(/^[^"]+$/) });
    expect(info.headers).toEqual(headers);
    expect(await bucket.head("key")).toEqual(info);
    expect((await bucket.list()).objects).toMatchObject([{ key: "key", size: info.size, etag: info.etag }]);
    await expectContent(bucket, "key", content);
    const { body } = await bucket.get("key", { first: MIN_PART - 5, last: MIN_PART + 4 });
    expect(await bytesOf(body)).toEqual(content.subarray(MIN_PART - 5, MIN_PART + 5));

    if (!bucket.store.features.has("parts")) return;
    const parts = [
      { number: 3, size: MIN_PART },
      { number: 7, size: 1000 },
    ];
    expect(await bucket.store.parts(bucket.location, "key")).toMatchObject({ info, parts });
  });

  test("parts of unequal sizes are joined, or refused by name while the upload goes on", async ({ bucket }) => {
    const content = noise(2 * MIN_PART + 1);
    const multipart = await begin(bucket, "key");
    const parts = await Promise.all([
      multipart.write(1, content.subarray(0, MIN_PART)),
      multipart.write(2, content.subarray(MIN_PART)),
    ]);
    const [outcome] = await Promise.allSettled([multipart.complete(parts)]);
    if (outcome.status === "fulfilled") return expectContent(bucket, "key", content);

    expect(outcome.reason).toMatchObject(refusalBy(bucket.store));
    expect(await bucket.keys()).toEqual([]);
    expect(await multipart.parts()).toEqual(parts);
  });

  test("one empty part makes an empty object", async ({ bucket }) => {
    const multipart = await begin(bucket, "key");
    expect(await multipart.complete([await multipart.write(1, "")])).toMatchObject({ size: 0 });
    expect(await bucket.text("key")).toBe("");
  });

  test("the checksum is reported, and later is either that one or absent", async ({ bucket }) => {
    const checksum = crc32Of("part");
    const multipart = await begin(bucket, "key", { checksum: { algorithm: "CRC32", type: "FULL_OBJECT" } });
    const part = await multipart.write(1, "part", { checksum });
    expect((await multipart.complete([part], { checksum })).checksum).toEqual(checksum);
    expect([checksum, undefined]).toContainEqual((await bucket.head("key")).checksum);
    await bucket.write("key", "new");
    expect((await bucket.head("key")).checksum).toBeUndefined();
  });

  test("the object names the upload that made it, or none, and a later object does not", async ({ bucket }) => {
    for (const multipart of [await begin(bucket, "key"), await begin(bucket, "key")]) {
      const { id } = await multipart.find();
      await multipart.complete([await multipart.write(1, "same")]);
      expect((await bucket.head("key")).uploadId).toBeOneOf([id, undefined]);
    }
    await bucket.write("key", "same");
    expect((await bucket.head("key")).uploadId).toBeUndefined();
  });

  test("a part of another upload is InvalidPart, and both uploads go on", async ({ bucket }) => {
    const [ours, theirs] = [await begin(bucket, "key"), await begin(bucket, "key")];
    const [ourPart, theirPart] = [await ours.write(1, "ours"), await theirs.write(2, "theirs")];
    await expectCode(ours.complete([theirPart]), "InvalidPart");
    expect(await bucket.keys()).toEqual([]);

    await theirs.complete([theirPart]);
    await ours.complete([ourPart]);
    expect(await bucket.text("key")).toBe("ours");
  });

  test("concurrent completions of one upload have one winner", async ({ bucket, limits, skip }) => {
    skip(limits.needsAllParts, "the rivals are told apart by the parts that they leave out");
    const multipart = await begin(bucket, "key");
    const parts = await Promise.all([..."012345"].map((digit, index) => multipart.write(index + 1, digit)));
    const winner = await onlyWinner((index) => multipart.complete([parts[index]]), ["NoSuchUpload"]);
    expect(await bucket.text("key")).toBe(`${winner}`);
  });

  test("a completion that races with an abort makes the object only if it says so", async ({ bucket }) => {
    const multipart = await begin(bucket, "key");
    const part = await multipart.write(1, "part");
    const [completion] = await Promise.allSettled([multipart.complete([part]), multipart.abort()]);
    expect(await bucket.text("key")).toBe(completion.status === "fulfilled" ? "part" : undefined);
    expect(await multipart.find()).toBeUndefined();
  });

  test("a completion that races with a re-sent part never takes the new bytes", async ({ bucket }) => {
    const multipart = await begin(bucket, "key");
    const part = await multipart.write(1, "named");
    const [, completion] = await Promise.allSettled([multipart.write(1, "other"), multipart.complete([part])]);
    expect(completion.reason?.code).toBeOneOf([undefined, "InvalidPart"]);
    expect(await bucket.text("key")).toBe(completion.status === "fulfilled" ? "named" : undefined);
  });

  describe("an object's parts", () => {
    needs("parts");

    test("keep their checksums, and go with the object", async ({ bucket }) => {
      const parts = () => bucket.store.parts(bucket.location, "key");
      expect(await parts()).toBeUndefined();

      const checksum = crc32Of("part");
      const multipart = await begin(bucket, "key", { checksum: { algorithm: "CRC32", type: "COMPOSITE" } });
      await multipart.complete([await multipart.write(1, "part", { checksum })]);
      expect((await parts()).parts).toMatchObject([{ number: 1, size: 4, checksum }]);

      await bucket.write("key", "whole");
      expect(await parts()).toMatchObject({ info: { etag: md5("whole") }, parts: [] });
    });
  });
}
