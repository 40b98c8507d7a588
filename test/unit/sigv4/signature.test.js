import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ServiceError } from "../../../src/base/errors.ts";
import { parseTarget } from "../../../src/base/target.ts";
import { parseSignature } from "../../../src/sigv4/parse.ts";
import { errorOf, headersOf, NOW, refusal, SEEDED } from "../../support/values.js";

const CREDENTIAL = "AKIAEXAMPLE/20260129/us-east-1/s3/aws4_request";
const VALUE = "ab".repeat(32);
const AUTHORIZATION = `AWS4-HMAC-SHA256 Credential=${CREDENTIAL}, SignedHeaders=host;x-amz-date, Signature=${VALUE}`;
const PRESIGNED = {
  "X-Amz-Algorithm": "AWS4-HMAC-SHA256",
  "X-Amz-Credential": CREDENTIAL,
  "X-Amz-Date": "20260129T184801Z",
  "X-Amz-Expires": "60",
  "X-Amz-SignedHeaders": "host",
  "X-Amz-Signature": VALUE,
};

function fromHeaders(changes, target = "/") {
  const headers = headersOf({ authorization: AUTHORIZATION, "x-amz-date": "20260129T184801Z", ...changes });
  return parseSignature(headers, parseTarget(target));
}

function fromQuery(changes, more = "") {
  const present = Object.entries({ ...PRESIGNED, ...changes }).filter(([, value]) => value !== undefined);
  return parseSignature(new Map(), parseTarget(`/?${new URLSearchParams(present)}${more}`));
}

test("an anonymous request has no signature", () => {
  expect(parseSignature(new Map(), parseTarget("/bucket?prefix=a"))).toBeUndefined();
});

describe("in the header", () => {
  test("the spaces after the commas are optional", () => {
    expect(fromHeaders({ authorization: AUTHORIZATION.replaceAll(", ", ",") })).toEqual(fromHeaders({}));
  });

  test.each([
    ["another algorithm", "HMAC-SHA256", "ECDSA-P256-SHA256"],
    ["no credential", `Credential=${CREDENTIAL}, `, ""],
    ["no signed headers", "SignedHeaders=host;x-amz-date, ", ""],
    ["an empty signature", VALUE, ""],
    ["two signatures", VALUE, `${VALUE}, Signature=${VALUE}`],
    ["a short credential", "/s3/", "/"],
    ["another terminator", "aws4_request", "aws5_request"],
    ["a scope of another day", "/20260129/", "/20260128/"],
    ["a header name in upper case", "=host", "=Host"],
    ["a header signed twice", "=host", "=host;host"],
  ])("%s is malformed", (_what, from, to) => {
    const error = errorOf(() => fromHeaders({ authorization: AUTHORIZATION.replace(from, to) }));
    expect(error).toMatchObject(refusal("AuthorizationHeaderMalformed"));
  });

  test.each([undefined, "", "2026-01-29T18:48:01Z", "20260230T184801Z", "20260129T240000Z"])(
    "x-amz-date %j is refused",
    (date) => {
      expect(errorOf(() => fromHeaders({ "x-amz-date": date }))).toMatchObject(refusal("AccessDenied", "x-amz-date"));
    },
  );

  test("Date counts only where x-amz-date is missing", () => {
    expect(fromHeaders({ "x-amz-date": undefined, date: "Thu, 29 Jan 2026 18:48:01 GMT" }).signedAt).toBe(NOW);
    expect(fromHeaders({ date: "Thu, 29 Jan 2026 01:00:00 GMT" }).signedAt).toBe(NOW);
  });

  test.each([VALUE.toUpperCase(), `${VALUE}0`, `${VALUE}zz`])("the signature %s is kept as it was sent", (value) => {
    expect(fromHeaders({ authorization: AUTHORIZATION.replace(VALUE, value) }).value).toBe(value);
  });

  test("a further field cannot pass for the end of a signature", () => {
    const authorization = AUTHORIZATION.replace(VALUE, `${VALUE.slice(8)},Extra=1`);
    expect(errorOf(() => fromHeaders({ authorization }))?.code).toBe("AuthorizationHeaderMalformed");
  });

  test("two headers with one key id and one length are each read for themselves", () => {
    const regionOf = (region) =>
      fromHeaders({ authorization: AUTHORIZATION.replace("us-east-1", region) }).scope.region;
    expect(["us-east-1", "eu-west-2", "us-east-1"].map(regionOf)).toEqual(["us-east-1", "eu-west-2", "us-east-1"]);
  });

  test("no damage to the header is more than a client's error", () => {
    const damage = fc.property(fc.nat(AUTHORIZATION.length), fc.nat(9), fc.string(), (at, removed, added) => {
      const authorization = AUTHORIZATION.slice(0, at) + added + AUTHORIZATION.slice(at + removed);
      const error = errorOf(() => fromHeaders({ authorization }));
      return error === undefined || (error instanceof ServiceError && error.status < 500);
    });
    fc.assert(damage, SEEDED);
  });
});

describe("in the query", () => {
  test.each(Object.keys(PRESIGNED))("%s cannot be left out, repeated, or added to a header signature", (name) => {
    const missing = errorOf(() => fromQuery({ [name]: undefined }));
    expect(missing).toMatchObject(refusal("AuthorizationQueryParametersError", name));
    expect(errorOf(() => fromQuery({}, `&${name}=x`))).toMatchObject(refusal("InvalidArgument", "repeated"));
    expect(errorOf(() => fromHeaders({}, `/?${name}=x`))).toMatchObject(refusal("InvalidArgument", "not with both"));
  });

  test("a URL may last a week", () => {
    expect(fromQuery({ "X-Amz-Expires": "604800" }).lifetimeSeconds).toBe(604_800);
  });

  test.each(["604801", "-1", "1.5", "1e3", "soon"])("X-Amz-Expires=%s is malformed", (expires) => {
    const error = errorOf(() => fromQuery({ "X-Amz-Expires": expires }));
    expect(error).toMatchObject(refusal("AuthorizationQueryParametersError", "X-Amz-Expires"));
  });
});
