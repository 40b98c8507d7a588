import { expect, test } from "vitest";
import { readInfo, readTail, toR2Metadata } from "../../../../src/storage/r2/metadata.ts";

function objectWith(metadata) {
  return { size: 0, etag: "", uploaded: new Date(0), ...metadata };
}

test("user metadata cannot pass for a field of ours", () => {
  const headers = {
    "x-amz-meta-bucketpass-checksum": "CRC32:AAAAAA==",
    "x-amz-meta-bucketpass-expires": "0",
    "x-amz-meta-bucketpass-tail": "eA",
  };
  const object = objectWith(toR2Metadata({ headers }));
  const info = readInfo("key", object);
  expect(info.headers).toEqual(headers);
  expect(info.checksum).toBeUndefined();
  expect(readTail(object)).toBeUndefined();
});

test("another writer's metadata becomes only well-formed S3 headers", () => {
  const object = objectWith({
    httpMetadata: { cacheExpiry: new Date(0) },
    customMetadata: { Colour: "blue", "two words": "a", "bucketpass-set-cookie": "b", "bucketpass-checksum": "MD4:c" },
  });
  const info = readInfo("key", object);
  expect(info.headers).toEqual({ expires: "Thu, 01 Jan 1970 00:00:00 GMT", "x-amz-meta-colour": "blue" });
  expect(info.checksum).toBeUndefined();
});
