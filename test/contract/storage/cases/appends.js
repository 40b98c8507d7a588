import { expect, test } from "vitest";
import { bodyOf, bytesOf, failingBody, noise } from "../../../support/stores.js";
import { crc32Of, expectCode, expectContent, needs, onlyWinner } from "./helpers.js";

function append({ store, location }, offset, body, headers = {}) {
  return store.append(location, "key", offset, body, { headers });
}

export function appendCases() {
  needs("append");

  test("adds at the end, under a new ETag and the old headers", async ({ bucket }) => {
    const headers = { "content-type": "text/plain" };
    const first = await append(bucket, 0, bodyOf("one"), headers);
    const second = await append(bucket, 3, bodyOf(" two"), { "content-type": "text/html" });
    expect(second).toMatchObject({ key: "key", size: 7, headers });
    expect(second.etag).not.toBe(first.etag);
    expect(await bucket.head("key")).toEqual(second);
    expect(await bucket.text("key")).toBe("one two");
    expect((await bucket.list()).objects).toMatchObject([{ size: 7, etag: second.etag }]);
  });

  test.for([0, 2, 4])("offset %i of three bytes is refused", async (offset, { bucket }) => {
    const old = await bucket.write("key", "old");
    await expectCode(append(bucket, offset, bodyOf("new")), "InvalidWriteOffset");
    expect(await bucket.head("key")).toEqual(old);
  });

  test("makes a missing object only at offset 0", async ({ bucket }) => {
    await expectCode(append(bucket, 1, bodyOf("new")), expect.toBeOneOf(["InvalidWriteOffset", "NoSuchKey"]));
    expect(await bucket.keys()).toEqual([]);
  });

  test("ranges cross the joints", async ({ bucket }) => {
    const content = noise(200_000);
    await bucket.write("key", content.subarray(0, 70_000));
    await append(bucket, 70_000, bodyOf(content.subarray(70_000, 70_001)));
    await append(bucket, 70_001, bodyOf(content.subarray(70_001)));
    await expectContent(bucket, "key", content);
    const { body } = await bucket.get("key", { first: 69_990, last: 70_010 });
    expect(await bytesOf(body)).toEqual(content.subarray(69_990, 70_011));
  });

  test("extends a CRC, and drops a checksum that it cannot extend", async ({ bucket }) => {
    await bucket.put("key", bodyOf("one", { checksum: crc32Of("one") }));
    await append(bucket, 3, bodyOf("two", { checksum: crc32Of("two") }));
    expect((await bucket.head("key")).checksum).toEqual(crc32Of("onetwo"));
    await append(bucket, 6, bodyOf("three"));
    expect((await bucket.head("key")).checksum).toBeUndefined();
  });

  test("a body that throws adds nothing", async ({ bucket }) => {
    const old = await bucket.write("key", "old");
    const error = new Error("connection cut");
    await expect(append(bucket, 3, failingBody({ size: 100_000, sent: 99_999, error }))).rejects.toBe(error);
    expect(await bucket.head("key")).toEqual(old);
    await append(bucket, 3, bodyOf("er"));
    expect(await bucket.text("key")).toBe("older");
  });

  test("a reader keeps the version that it opened", async ({ bucket }) => {
    await bucket.write("key", "old");
    const { body } = await bucket.get("key");
    await append(bucket, 3, bodyOf("er"));
    expect((await bytesOf(body)).toString()).toBe("old");
  });

  test.for(["", "old"])("has one winner among concurrent appends to '%s'", async (start, { bucket }) => {
    if (start) await bucket.write("key", start);
    const winner = await onlyWinner(
      (index) => append(bucket, start.length, bodyOf(`${index}`)),
      ["InvalidWriteOffset"],
    );
    expect(await bucket.text("key")).toBe(start + winner);
  });
}
