import { expect, test } from "vitest";
import { errorOf, refusal } from "../../support/values.js";
import { headerSigned, presigned } from "./helpers.js";

test("in a presigned URL, x-amz- parameters count as headers, and the signature as neither", () => {
  const request = presigned({ query: "X-Amz-S3session-Token=t&x-amz-meta-a=b+c&x-id=PutObject" });
  expect(Object.fromEntries(request.headers)).toEqual({ "x-amz-s3session-token": "t", "x-amz-meta-a": "b c" });
  expect(Object.fromEntries(request.parameters)).toEqual({ "x-id": "PutObject" });
  expect(request.raw.headers.size).toBe(0);
});

test("under a header signature they do not", () => {
  expect(headerSigned({ target: "/logs/key?x-amz-meta-a=b" }).headers.has("x-amz-meta-a")).toBe(false);
});

test.each([
  ["x-amz-meta-a=1&X-Amz-Meta-A=2", {}, "twice"],
  ["x-amz-meta-a=1", { "x-amz-meta-a": "2" }, "twice"],
  ["x-amz-meta-a=1%0D%0Aset-cookie:x", {}, "cannot stand for"],
  ["x-amz-meta-a%3Ab=1", {}, "cannot stand for"],
  ["prefix=a&%70refix=b", {}, "repeated"],
])("?%s with the headers %j is refused", (query, headers, why) => {
  expect(errorOf(() => presigned({ query, headers }))).toMatchObject(refusal("InvalidArgument", why));
});

test("CreateSession takes a session as plain credentials only", () => {
  const withToken = (name) => errorOf(() => headerSigned({ target: "/logs?session", headers: { [name]: "t" } }));
  expect(withToken("x-amz-security-token")).toBeUndefined();
  expect(withToken("x-amz-s3session-token")).toMatchObject(refusal("InvalidRequest", "cannot renew itself"));
});
