import { describe, expect, test } from "vitest";
import { corsHeaders, readCorsRules } from "../../../src/s3/cors.ts";
import { parseXmlDocument } from "../../../src/s3/xml-body.ts";
import { errorOf, refusal } from "../../support/values.js";

const element = (name, text) => `<${name}>${text}</${name}>`;
const GET = element("AllowedMethod", "GET");
const ANY = element("AllowedOrigin", "*") + GET;

function rulesOf(...rules) {
  const xml = element("CORSConfiguration", rules.map((rule) => element("CORSRule", rule)).join(""));
  return readCorsRules(parseXmlDocument(Buffer.from(xml), "CORSConfiguration"));
}

test.each([
  ["https://app.test", "https://app.test", true],
  ["https://app.test", "https://app.test.other.test", false],
  ["https://app.test", "https://app.test:8443", false],
  ["https://app.test", "https://appxtest", false],
  ["https://*.app.test", "https://a.b.app.test", true],
  ["https://*.app.test", "https://app.test", false],
  ["https://*.app.test", "https://other-app.test", false],
  ["https://*.app.test", "http://a.app.test", false],
  ["https://a*a.test", "https://a.test", false],
  ["*", "null", true],
])("the origin %s allows %s: %s", (pattern, origin, allowed) => {
  const rules = rulesOf(element("AllowedOrigin", pattern) + GET);
  expect(corsHeaders(rules, { origin, method: "GET" }) !== undefined).toBe(allowed);
});

describe("one rule must allow the method and every header, and the first that does is used", () => {
  const rules = rulesOf(
    ANY + element("AllowedHeader", "Range") + element("MaxAgeSeconds", 0),
    ANY + element("AllowedHeader", "X-Amz-*") + element("MaxAgeSeconds", 2),
  );
  test.each([
    ["GET", undefined, "0"],
    ["GET", "RANGE", "0"],
    ["GET", "x-amz-date, x-amz-meta-a", "2"],
    ["GET", "range,x-amz-date", undefined],
    ["get", undefined, undefined],
    ["HEAD", undefined, undefined],
  ])("%s with %s", (method, headers, maxAge) => {
    expect(corsHeaders(rules, { origin: "https://a.test", method, headers })?.["access-control-max-age"]).toBe(maxAge);
  });
});

test("a rule for every origin allows no credentials", () => {
  expect(corsHeaders(rulesOf(ANY), { origin: "https://a.test", method: "GET" })).toEqual({
    "access-control-allow-origin": "*",
    "access-control-allow-methods": "GET",
  });
});

test.each([
  [[], "MalformedXML", "1 to 100"],
  [Array(101).fill(ANY), "MalformedXML", "1 to 100"],
  [[GET], "MalformedXML", "AllowedOrigin"],
  [[ANY + element("AllowCredentials", "true")], "MalformedXML", "AllowCredentials"],
  [[ANY + element("MaxAgeSeconds", "-1")], "MalformedXML", "MaxAgeSeconds"],
  [[ANY + element("AllowedMethod", "PATCH")], "InvalidRequest", "PATCH"],
  [[ANY + element("AllowedOrigin", "https://*.*.test")], "InvalidRequest", "AllowedOrigin"],
  [[ANY + element("AllowedHeader", "*-*")], "InvalidRequest", "AllowedHeader"],
  [[ANY + element("ExposeHeader", "*")], "InvalidRequest", "ExposeHeader"],
  [[ANY + element("ExposeHeader", "a&#13;&#10;set-cookie: b")], "InvalidRequest", "ExposeHeader"],
  [[ANY + element("ID", "i".repeat(256))], "InvalidRequest", "255"],
])("configuration %# is refused", (rules, code, why) => {
  expect(errorOf(() => rulesOf(...rules))).toMatchObject(refusal(code, why));
});
