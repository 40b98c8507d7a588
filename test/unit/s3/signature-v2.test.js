import { createHmac } from "node:crypto";
import { expect, test } from "vitest";
import { Secret } from "../../../src/base/secret.ts";
import { parseRequest } from "../../../src/s3/request.ts";
import { verifyV2 } from "../../../src/s3/verify-v2.ts";
import { errorOf, rawRequest, refusal } from "../../support/values.js";

const DATE = "Tue, 27 Mar 2007 19:36:42 +0000";
const parse = (target, headers) => parseRequest(rawRequest({ target, headers }));

test("AWS's worked example verifies, and under no other secret", () => {
  const path = "/awsexamplebucket1/photos/puppy.jpg";
  const request = parse(path, { date: DATE, authorization: "AWS AKIAIOSFODNN7EXAMPLE:qgk2+6Sv9/oM7G3qLEjTH1a1l1g=" });
  const verify = (secret) => verifyV2({ ...request, method: "GET", path }, new Secret(secret));
  expect(request.signature).toMatchObject({ version: 2, place: "header", signedAt: Date.UTC(2007, 2, 27, 19, 36, 42) });
  expect([verify("wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"), verify("other")]).toEqual([true, false]);
});

test("the headers that botocore moves into a URL count as headers", () => {
  const request = parse("/b/k?AWSAccessKeyId=A&Signature=s&Expires=1&content-type=a%2Fb&x-amz-meta-a=1&partNumber=2");
  expect(Object.fromEntries(request.headers)).toEqual({ "content-type": "a/b", "x-amz-meta-a": "1" });
  expect(Object.fromEntries(request.parameters)).toEqual({ partNumber: "2" });
});

test("white space that is added to the ends of a signed value changes nothing, or breaks the signature", () => {
  const value = createHmac("sha1", "secret").update("PUT\n\n\n1\nx-amz-copy-source:b/a\n/b/k").digest("base64");
  const url = `/b/k?AWSAccessKeyId=A&Expires=1&Signature=${encodeURIComponent(value)}`;
  const verifies = (request) => verifyV2({ ...request, method: "PUT", path: "/b/k" }, new Secret("secret"));

  const inUrl = parse(`${url}&x-amz-copy-source=%20b/a%C2%A0`);
  expect([verifies(inUrl), inUrl.headers.get("x-amz-copy-source")]).toEqual([true, "b/a"]);
  expect(verifies(parse(url, { "x-amz-copy-source": "b/a" }))).toBe(true);
  expect(verifies(parse(url, { "x-amz-copy-source": "b/a\u00a0" }))).toBe(false);
});

test.each([
  ["/?Signature=s&Expires=1", {}, "key id"],
  ["/?AWSAccessKeyId=A&Expires=1", {}, "signature"],
  ["/?AWSAccessKeyId=A&Signature=s", {}, "Expires"],
  ["/?AWSAccessKeyId=A&Signature=s&Expires=1e9", {}, "Expires"],
  ["/?AWSAccessKeyId=A&Signature=s&Expires=1&Expires=2", {}, "repeated"],
  ["/?AWSAccessKeyId=A&Signature=s&Expires=1&X-Amz-Expires=1", {}, "not with both"],
  ["/?AWSAccessKeyId=A&Signature=s&Expires=1&content-type=a%0Ab", {}, "cannot stand for"],
  ["/?Expires=1", { authorization: "AWS A:s", date: DATE }, "not with both"],
  ["/?X-Amz-Signature=0", { authorization: "AWS A:s", date: DATE }, "not with both"],
])("%s with the headers %j is refused", (target, headers, why) => {
  expect(errorOf(() => parse(target, headers))).toMatchObject(refusal("InvalidArgument", why));
});

test.each([
  undefined,
  "1175024202",
  "Tue, 27 Mar 2007 19:36:42",
  "Fri, 30 Feb 2007 19:36:42 GMT",
  "Tue, 27 Mar 2007 19:36:99 GMT",
  "Tue, 27 Mar 0007 19:36:42 GMT",
])("the date %s is refused", (date) => {
  expect(errorOf(() => parse("/", { authorization: "AWS A:s", date }))).toMatchObject(refusal("AccessDenied", "Date"));
});
