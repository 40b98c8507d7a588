import { describe, expect, test } from "vitest";
import { parseTarget } from "../../../src/base/target.ts";
import { bucketOfHost, claimedBucket, parseAddress } from "../../../src/s3/address.ts";
import { errorOf, headersOf, refusal } from "../../support/values.js";

const DOMAINS = ["example.com", "s3.example.com", "localhost"];
const ZONAL = "logs--az1--x-s3";
const JS = { "x-amz-user-agent": "aws-sdk-js/3.1193.0" };
const OLDER_JS = { "x-amz-user-agent": "aws-sdk-js/3.930.0" };
const BOTO = { "user-agent": "Boto3/1.43.0 Botocore/1.43.0" };

function addressOf(target, headers) {
  return parseAddress(
    { headers: headersOf({ host: "127.0.0.1:9000", ...headers }), target: parseTarget(target) },
    DOMAINS,
  );
}

test.each([
  ["logs.localhost:9000", "logs"],
  ["LOGS.S3.Example.COM", "logs"],
  ["logs.s3.example.com.:443", "logs"],
  ["a.b.example.com", "a.b"],
  ["s3.example.com", undefined],
  ["localhost:9000", undefined],
  ["127.0.0.1:9000", undefined],
  ["[::1]:9000", undefined],
  ["logs.notexample.com", undefined],
  ["logs.example.com.other.test", undefined],
  [undefined, undefined],
])("the host %s names the bucket %s", (host, bucket) => {
  expect(bucketOfHost(host, DOMAINS)).toBe(bucket);
});

test.each([
  ["/", "", ""],
  ["/logs", "logs", ""],
  ["/logs/", "logs", ""],
  ["/logs/a/", "logs", "a/"],
  ["/logs/a//b", "logs", "a//b"],
  ["/logs//a", "logs", "/a"],
  ["/logs/a+b%20c%2Fd%2541", "logs", "a+b c/d%41"],
  ["/logs/%E2%82%AC?x-id=GetObject", "logs", "€"],
])("the path %s is bucket %j and key %j", (target, bucket, key) => {
  expect(addressOf(target, JS)).toEqual({ bucket, key });
});

test("on a bucket's host, the whole path is the key", () => {
  expect(addressOf("/v1/s3/users", { host: "logs.localhost" })).toEqual({ bucket: "logs", key: "v1/s3/users" });
  expect(addressOf("/", { host: "logs.localhost" })).toEqual({ bucket: "logs", key: "" });
});

test.each([
  ["//", "InvalidBucketName"],
  ["//logs/a", "InvalidBucketName"],
  ["/logs%2Fother/a", "InvalidBucketName"],
  ["/logs/a/%2E%2E/b", "InvalidArgument"],
  ["/logs/..%2Fother", "InvalidArgument"],
  ["/logs/%ff", "InvalidURI"],
])("the path %s gets %s", (target, code) => {
  expect(errorOf(() => addressOf(target))).toMatchObject({ code });
});

test.each([
  ["/logs", {}, "logs"],
  ["/logs?cors", {}, "logs"],
  ["/logs//../%ff", {}, "logs"],
  ["/other/a", { host: "logs.localhost" }, "logs"],
  ["/", {}, undefined],
  ["/logs%2Fa", {}, undefined],
])("%s with %j claims the bucket %s, whatever its key", (target, headers, bucket) => {
  expect(claimedBucket({ target, headers: headersOf(headers) }, DOMAINS)).toBe(bucket);
});

describe("the slash that the JavaScript SDK doubles after a directory bucket", () => {
  test.each([
    ["//a/b", JS, "a/b"],
    ["//a//b", JS, "a//b"],
    ["/a", JS, "a"],
    ["//", JS, ""],
    ["//?acl=", { "user-agent": "aws-sdk-js/3.931.0 ua/2.1" }, ""],
    ["//a", {}, "a"],
    ["/", OLDER_JS, ""],
    ["//?session=", {}, ""],
    ["//?list-type=2", {}, ""],
  ])("%s from %j has the key %j", (rest, client, key) => {
    expect(addressOf(`/${ZONAL}${rest}`, client)).toEqual({ bucket: ZONAL, key });
  });

  test.each([
    ["///a", JS],
    ["///", JS],
    ["//?x-id=DeleteObject", JS],
    ["/%2Fa", JS],
    ["//a", BOTO],
    ["//", BOTO],
    ["//a", OLDER_JS],
    ["//", OLDER_JS],
    ["//?acl=", OLDER_JS],
    ["//?acl=", {}],
    ["//?uploads", {}],
    ["//", {}],
  ])("%s from %j is a key with a leading slash, and never a bucket call", (rest, client) => {
    const error = errorOf(() => addressOf(`/${ZONAL}${rest}`, client));
    expect(error).toMatchObject(refusal("InvalidArgument", 'cannot start with "/"'));
  });

  test("before no key, is told by a signed header only if the signature is in the header too", () => {
    const request = { headers: headersOf(JS), target: parseTarget(`/${ZONAL}//`) };
    const signature = { version: 4, signedHeaders: ["host", "x-amz-user-agent"] };
    const signedIn = (place) => parseAddress({ ...request, signature: { ...signature, place } }, DOMAINS);
    expect(signedIn("header")).toEqual({ bucket: ZONAL, key: "" });
    expect(errorOf(() => signedIn("query"))).toMatchObject(refusal("InvalidArgument", 'cannot start with "/"'));
  });

  test("is not dropped on the bucket's own host", () => {
    const error = errorOf(() => addressOf("//a", { ...JS, host: `${ZONAL}.localhost` }));
    expect(error).toMatchObject(refusal("InvalidArgument", 'cannot start with "/"'));
  });
});
