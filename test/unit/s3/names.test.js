import { expect, test } from "vitest";
import { checkBucketName, checkKey, isDirectoryBucket } from "../../../src/s3/names.ts";
import { errorOf, refusal } from "../../support/values.js";

test.each(["abc", "a.b-c", "1.2.3", "b".repeat(63), "demo--local-az1--x-s3"])("%s can name a bucket", (name) => {
  expect(errorOf(() => checkBucketName(name))).toBeUndefined();
});

test.each([
  ...["", "ab", "b".repeat(64), "Logs", "a_b", "-ab", "ab.", "abc\n", "a/b", "äbc"].map((name) => [name, "3 to 63"]),
  ...["a..b", "a.-b", "a-.b"].map((name) => [name, "beside"]),
  ...["-", "v1", "v3.0", "api"].map((name) => [name, "reserved"]),
  ["192.0.2.1", "IP address"],
])("%j cannot name a bucket: %s", (name, rule) => {
  expect(errorOf(() => checkBucketName(name))).toMatchObject(refusal("InvalidBucketName", rule));
});

test("the suffix alone makes a directory bucket", () => {
  expect(["a--x-s3", "a--xa-s3", "a-x-s3", "a--x-s3-b"].filter(isDirectoryBucket)).toEqual(["a--x-s3", "a--xa-s3"]);
});

test.each(["a", "a/", "a//b", "/a", "...", ".a/b.", "a\\..\\b", "a\n..", "%2e%2e"])("%j can be a key", (key) => {
  expect(errorOf(() => checkKey(key, "logs"))).toBeUndefined();
});

test.each([".", "..", "./a", "../a", "a/.", "a/..", "a/./b", "a/../b"])("%j has a dot segment", (key) => {
  expect(errorOf(() => checkKey(key, "logs"))).toMatchObject(refusal("InvalidArgument", "segment"));
});

test("a key's limit counts bytes", () => {
  expect(errorOf(() => checkKey("é".repeat(512), "logs"))).toBeUndefined();
  expect(errorOf(() => checkKey(`${"é".repeat(512)}a`, "logs"))).toMatchObject(refusal("KeyTooLongError"));
});
