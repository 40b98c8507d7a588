import fc from "fast-check";
import { expect, test } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import { enforcePolicy } from "../../../../src/s3/form/policy.ts";
import { errorOf, headersOf, NOW, refusal, SEEDED } from "../../../support/values.js";

const expiration = new Date(NOW).toISOString();
const BUCKET = { bucket: "logs" };

function enforce(document, fields = {}, now = NOW) {
  const policy = Buffer.from(typeof document === "string" ? document : JSON.stringify(document)).toString("base64");
  return enforcePolicy({ bucket: "logs", policy, fields: headersOf({ policy, ...fields }) }, now);
}
const judge = (condition, fields) => errorOf(() => enforce({ expiration, conditions: [BUCKET, condition] }, fields));

test.each([
  [{ Key: "a" }, "a", "A"],
  [["eq", "$key", "a"], "a", "ab"],
  [["starts-with", "$KEY", "a/"], "a/b", "a-b/"],
  [["starts-with", "$key", ""], "", undefined],
])("%j allows %j, and not %j", (condition, allowed, refused) => {
  expect(judge(condition, { key: allowed })).toBeUndefined();
  expect(judge(condition, { key: refused })).toMatchObject(refusal("AccessDenied", "Condition failed: $key"));
});

test("every type in a list must start as the condition says", () => {
  const images = ["starts-with", "$Content-Type", "image/"];
  expect(judge(images, { "content-type": "image/png, image/gif" })).toBeUndefined();
  expect(judge(images, { "content-type": "image/png,text/html" })).toMatchObject(refusal("AccessDenied"));
});

test("every field needs a condition, and so does the bucket", () => {
  expect(judge({ key: "a" }, { key: "a", acl: "private" })).toMatchObject(refusal("AccessDenied", "fields: acl"));
  expect(errorOf(() => enforce({ expiration, conditions: [] }))).toMatchObject(
    refusal("AccessDenied", "fields: bucket"),
  );
});

test("the bucket is the one that was posted to, whatever a field says", () => {
  const other = { expiration, conditions: [{ bucket: "other" }] };
  expect(errorOf(() => enforce(other))).toMatchObject(refusal("AccessDenied", "$bucket"));
  expect(errorOf(() => enforce(other, { bucket: "other" }))).toMatchObject(refusal("AccessDenied", "another bucket"));
});

test("a policy ends at its expiration", () => {
  const at = (now) => errorOf(() => enforce({ expiration, conditions: [BUCKET] }, {}, now));
  expect(at(NOW)).toBeUndefined();
  expect(at(NOW + 1)).toMatchObject(refusal("AccessDenied", "expired"));
});

test("every range holds", () => {
  const conditions = [BUCKET, ["content-length-range", 1, "10"], ["content-length-range", 5, 20]];
  expect(enforce({ expiration, conditions })).toEqual({ min: 5, max: 10 });
});

test.each([
  "{",
  { conditions: [] },
  { expiration },
  { expiration: "2026-13-01T00:00:00Z", conditions: [] },
  { expiration: "2026-02-30T00:00:00Z", conditions: [] },
  { expiration: "tomorrow", conditions: [] },
  { expiration, conditions: [], more: 1 },
  ...[{}, { a: "1", b: "2" }, { key: 1 }, ["in", "$key", "a"], ["eq", "key", "a"], ["content-length-range", -1, 1]].map(
    (condition) => ({ expiration, conditions: [condition] }),
  ),
])("%j is no policy", (document) => {
  expect(errorOf(() => enforce(document))).toMatchObject(refusal("InvalidPolicyDocument"));
});

test("no condition is more than a client's error", () => {
  const harmless = fc.property(fc.jsonValue(), (condition) => {
    const error = judge(condition);
    return error === undefined || (error instanceof ServiceError && error.status < 500);
  });
  fc.assert(harmless, SEEDED);
});
