import { expect, test } from "vitest";
import { readRenameSource } from "../../../src/s3/address.ts";

const keyOf = (bucket, source) => readRenameSource({ bucket, headers: new Map([["x-amz-rename-source", source]]) }).key;

test.each([
  ["logs", "a", "a"],
  ["logs", "logs/a", "logs/a"],
  ["logs", "/logs/a", "a"],
  ["logs", "/logs/logs/a", "logs/a"],
  ["logs", "/logs//a", "/a"],
  ["logs--x-s3", "/a", "a"],
  ["logs--x-s3", "logs--x-s3/a", "a"],
  ["logs--x-s3", "/logs--x-s3/logs--x-s3/a", "logs--x-s3/a"],
])("in the bucket %s, the rename source %s is the key %s", (bucket, source, key) => {
  expect(keyOf(bucket, source)).toBe(key);
});

test.each(["/a", "/other/a"])("in an ordinary bucket, %s could be either of two keys, and is refused", (source) => {
  expect(() => keyOf("logs", source)).toThrow("must be KEY or /logs/KEY");
});
