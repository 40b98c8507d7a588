import fc from "fast-check";
import { expect, test } from "vitest";
import { headersToStore } from "../../../src/s3/metadata.ts";
import { matchesRejoined } from "../../../src/sigv4/verifier.ts";
import { headersOf, SEEDED } from "../../support/values.js";

/** Whether a signature over the first headers is taken for the second. */
function accepts(signed, arrived) {
  const matches = (headers) => Object.entries(signed).every(([name, value]) => headers.get(name) === value);
  return matchesRejoined(headersOf(arrived), Object.keys(signed), matches);
}

test.each([
  ["x-amz-object-attributes", "ETag,Checksum,ObjectSize", "ETag, Checksum, ObjectSize"],
  ["content-encoding", "aws-chunked,gzip", "aws-chunked, gzip"],
  ["content-encoding", "gzip, br,aws-chunked", "gzip, br, aws-chunked"],
])("%s signed as %j may arrive as %j", (name, signed, arrived) => {
  const beside = { "cache-control": "public, max-age=5" };
  expect(accepts({ ...beside, [name]: signed }, { ...beside, [name]: arrived })).toBe(true);
});

test("the refusal names the header that was repeated, and not one that only has a comma", () => {
  const expires = "Thu, 29 Jan 2026 18:53:01 GMT";
  const attempt = () => accepts({ expires, "x-amz-meta-a": "1,2" }, { expires, "x-amz-meta-a": "1, 2" });
  expect(attempt).toThrow("The values of x-amz-meta-a were signed");
});

test("a signature that is wrong in another way is not blamed on a repeated header", () => {
  expect(accepts({ "x-amz-meta-a": "1,2" }, { "x-amz-meta-a": "1, 3" })).toBe(false);
});

test("one signature never stands for two stored values", () => {
  const names = fc.constantFrom("content-encoding", "cache-control", "x-amz-meta-a");
  const joint = fc.constantFrom(",", ", ");
  const item = fc.record({ word: fc.constantFrom("aws-chunked", "gzip", "br", ""), signed: joint, arrived: joint });
  let accepted = 0;
  const holds = fc.property(names, fc.array(item, { minLength: 2, maxLength: 4 }), (name, items) => {
    const form = (which) => ({ [name]: items.map((next, at) => (at > 0 ? next[which] : "") + next.word).join("") });
    try {
      if (!accepts(form("signed"), form("arrived"))) return;
    } catch (error) {
      return void expect(error.code).toBe("SignatureDoesNotMatch");
    }
    accepted += 1;
    expect(headersToStore(headersOf(form("arrived")))).toEqual(headersToStore(headersOf(form("signed"))));
  });
  fc.assert(holds, { ...SEEDED, numRuns: 3000 });
  expect(accepted).toBeGreaterThan(20);
});
