import { expect, test } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import { checkEmpty } from "../../../../src/storage/emptiness.ts";
import { failingBody, freshBucket, md5, noise } from "../../../support/stores.js";
import { begin, crc32Of, expectCode, interruptedBody, listUploads, longStem } from "./helpers.js";

async function expire({ store }, before) {
  let total = 0;
  for (;;) {
    const count = await store.expireUploads(before);
    if (count === 0) return total;
    total += count;
  }
}

const ENDINGS = {
  completed: (_, multipart, part) => multipart.complete([part]),
  aborted: (_, multipart) => multipart.abort(),
  expired: (bucket, { upload }) => expire(bucket, upload.createdAt + 1),
};

export function uploadCases() {
  test("an upload is found with its settings, and is no object", async ({ bucket }) => {
    const settings = {
      headers: { "content-type": "text/plain", expires: "0", "x-amz-meta-word": "e\u0301" },
      checksum: { algorithm: "CRC32", type: "FULL_OBJECT" },
    };
    const multipart = await begin(bucket, "dir/key", settings);
    await multipart.write(1, "part", { checksum: crc32Of("part") });
    expect(multipart.upload).toEqual({
      ...settings,
      key: "dir/key",
      id: expect.any(String),
      createdAt: expect.any(Number),
    });
    expect(await multipart.find()).toEqual(multipart.upload);
    expect((await listUploads(bucket)).uploads).toEqual([multipart.upload]);
    expect(await bucket.head("dir/key")).toBeUndefined();
    expect(await bucket.pages({ delimiter: "/" })).toEqual([{ keys: [], commonPrefixes: [] }]);
  });

  test("an id finds nothing under another key or location", async ({ bucket, limits }) => {
    const { store, location } = bucket;
    const stem = longStem({ bucket, limits }, "k");
    const { id } = (await begin(bucket, `${stem}/\u00e9`)).upload;
    for (const key of ["other", stem, `${stem}/e\u0301`, `${stem}/\u00e9/`]) {
      expect(await store.findUpload(location, key, id)).toBeUndefined();
    }
    expect(await store.findUpload(freshBucket(store).location, `${stem}/\u00e9`, id)).toBeUndefined();
    expect((await listUploads(freshBucket(store))).uploads).toEqual([]);
  });

  test("text that is no id finds nothing", async ({ bucket }) => {
    const { id } = (await begin(bucket, "key")).upload;
    for (const text of ["", "..", "%", "\0", "é", "x".repeat(3000), id.slice(0, -1), `${id}/`, `../${id}`, `${id}\n`]) {
      expect(await bucket.store.findUpload(bucket.location, "key", text)).toBeUndefined();
    }
  });

  test("parts are listed by number, in pages, as they were reported", async ({ bucket }) => {
    const multipart = await begin(bucket, "key");
    expect(await multipart.parts()).toEqual([]);
    const numbers = [1, 2, 9, 10, 100, 10_000];
    const sent = await Promise.all(numbers.toReversed().map((number) => multipart.write(number, `${number}`)));
    const parts = sent.toReversed();
    expect(parts[3]).toEqual({ number: 10, size: 2, etag: md5("10"), modifiedAt: expect.any(Number) });

    expect(await multipart.parts()).toEqual(parts);
    expect(await multipart.parts({ limit: 2 })).toEqual(parts.slice(0, 2));
    expect(await multipart.parts({ after: 2, limit: 3 })).toEqual(parts.slice(2, 5));
    expect(await multipart.parts({ after: 11 })).toEqual(parts.slice(4));
    expect(await multipart.parts({ after: 10_000 })).toEqual([]);
    expect(await multipart.parts({ after: 100_000 })).toEqual([]);
  });

  test("a part keeps a checksum that arrives in a trailer", async ({ bucket }) => {
    const multipart = await begin(bucket, "key", { checksum: { algorithm: "CRC32", type: "COMPOSITE" } });
    let checksum;
    const body = interruptedBody("part", () => {
      checksum = crc32Of("part");
    });
    expect(await multipart.put(1, { ...body, checksum: () => checksum })).toMatchObject({ checksum: crc32Of("part") });
    expect(await multipart.parts()).toMatchObject([{ checksum: crc32Of("part") }]);
  });

  test("a part that is sent again replaces the earlier one", async ({ bucket }) => {
    const multipart = await begin(bucket, "key");
    const first = await multipart.write(1, "first");
    const second = await multipart.write(1, "the second");
    expect(await multipart.parts()).toEqual([second]);
    await expectCode(multipart.complete([first]), "InvalidPart");
    await multipart.complete([second]);
    expect(await bucket.text("key")).toBe("the second");
  });

  test("a part whose body throws is not kept, and spoils no earlier one", async ({ bucket }) => {
    const multipart = await begin(bucket, "key");
    const part = await multipart.write(1, "whole");
    const error = new ServiceError("BadDigest", "Wrong digest.");
    for (const number of [1, 2]) {
      await expect(multipart.put(number, failingBody({ size: 99_999, sent: 99_999, error }))).rejects.toBe(error);
      await expect(multipart.put(number, failingBody({ size: 0, sent: 0, error }))).rejects.toBe(error);
    }
    expect(await multipart.parts()).toEqual([part]);
    await multipart.complete([part]);
    expect(await bucket.text("key")).toBe("whole");
  });

  test("of one part sent several times at once, the one that is listed is the one that completes", async ({
    bucket,
  }) => {
    const multipart = await begin(bucket, "key");
    // A store may ask a writer to try again, as SDKs do. Each such round must have a winner.
    const send = (content, retries) =>
      multipart.write(1, content).catch((error) => {
        if (error.code !== "ServiceUnavailable" || retries === 0) throw error;
        return send(content, retries - 1);
      });
    await Promise.all(["a", "b", "c", "d"].map((content) => send(content, 3)));

    const parts = await multipart.parts();
    await multipart.complete(parts);
    expect(parts).toMatchObject([{ etag: md5(await bucket.text("key")) }]);
  });

  test.for(Object.keys(ENDINGS))("every call on an upload that is %s is NoSuchUpload", async (ending, { bucket }) => {
    const multipart = await begin(bucket, "key");
    const part = await multipart.write(1, "part");
    await ENDINGS[ending](bucket, multipart, part);

    expect(await multipart.find()).toBeUndefined();
    await expectCode(multipart.write(1, "late"), "NoSuchUpload");
    await expectCode(multipart.parts(), "NoSuchUpload");
    await expectCode(multipart.complete([part]), "NoSuchUpload");
    await expectCode(multipart.abort(), "NoSuchUpload");
    expect((await listUploads(bucket)).uploads).toEqual([]);
    expect(await bucket.text("key")).toBe(ending === "completed" ? "part" : undefined);
  });

  test("a part that is still arriving when its upload is aborted is refused", async ({ bucket }) => {
    const multipart = await begin(bucket, "key");
    await expectCode(multipart.put(1, interruptedBody(noise(200_000), multipart.abort)), "NoSuchUpload");
    expect(await multipart.find()).toBeUndefined();
  });

  test("expiry takes the uploads that began before its time, in any location, and counts them", async ({ bucket }) => {
    const old = await begin(freshBucket(bucket.store), "key");
    let young;
    do young = await begin(bucket, "key");
    while (young.upload.createdAt <= old.upload.createdAt);

    expect(await expire(bucket, young.upload.createdAt)).toBeGreaterThan(0);
    expect(await old.find()).toBeUndefined();
    expect(await young.find()).toEqual(young.upload);
    expect(await expire(bucket, young.upload.createdAt + 1)).toBe(1);
  });

  test("an expired upload is aborted to make a location empty", async ({ bucket }) => {
    const multipart = await begin(bucket, "key");
    await multipart.write(1, "part");
    await checkEmpty(bucket.store, bucket.location, multipart.upload.createdAt);
    expect(await multipart.find()).toBeUndefined();
  });

  test("a location is empty only without uploads and objects", async ({ bucket }) => {
    const check = () => checkEmpty(bucket.store, bucket.location);
    const refusal = (words) => ({ code: "BucketNotEmpty", message: expect.stringContaining(words) });
    const multipart = await begin(bucket, "key");
    await expect(check()).rejects.toMatchObject(refusal("uploads in progress"));
    await multipart.complete([await multipart.write(1, "part")]);
    await expect(check()).rejects.toMatchObject(refusal("its objects"));
    await bucket.delete("key");
    await expect(check()).resolves.toBeUndefined();
  });
}
