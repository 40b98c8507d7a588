import { expect, test } from "vitest";
import { headersToSend, headersToStore } from "../../../src/s3/metadata.ts";
import { errorOf, headersOf, refusal } from "../../support/values.js";

const store = (headers) => headersToStore(headersOf(headers));

test("user metadata and the standard headers are stored, and nothing else", () => {
  const kept = { "content-type": "text/plain", "cache-control": "no-cache", "x-amz-meta-a": "1", "x-amz-meta-b": "" };
  const dropped = { authorization: "x", "x-amz-s3session-token": "x", "set-cookie": "x", "content-language": "" };
  expect(store({ ...kept, ...dropped })).toEqual(kept);
});

test.each([
  ["aws-chunked", undefined],
  ["gzip,aws-chunked", "gzip"],
  ["AWS-Chunked, gzip, br", "gzip, br"],
])("Content-Encoding %s is stored as %s", (sent, stored) => {
  expect(store({ "content-encoding": sent })["content-encoding"]).toBe(stored);
});

test("user metadata may have 2,048 bytes of names and values together", () => {
  const full = { "x-amz-meta-ab": "é".repeat(1023) };
  expect(store(full)).toEqual(full);
  expect(errorOf(() => store({ ...full, "x-amz-meta-c": "" }))).toMatchObject(
    refusal("MetadataTooLarge", "x-amz-meta-"),
  );
});

test("the standard headers have a limit of their own", () => {
  const full = { "content-disposition": "a".repeat(2048) };
  expect(store(full)).toEqual(full);
  expect(errorOf(() => store({ ...full, expires: "0" }))).toMatchObject(refusal("MetadataTooLarge", "expires"));
});

test("a read has a type, and sends user metadata beyond ASCII as an encoded word", () => {
  expect(headersToSend({ "content-type": "text/plain" })).toEqual({ "content-type": "text/plain" });
  expect(headersToSend({ "x-amz-meta-a": "a b", "x-amz-meta-b": "é" })).toEqual({
    "content-type": "binary/octet-stream",
    "x-amz-meta-a": "a b",
    "x-amz-meta-b": "=?UTF-8?B?w6k=?=",
  });
});
