import { afterEach, expect, test, vi } from "vitest";
import { evaluateReadConditions, satisfiesIfRange } from "../../../src/s3/conditions.ts";
import { headersOf, NOW } from "../../support/values.js";

const OBJECT = { etag: "abc", modifiedAt: NOW + 750 };
const THEN = "Thu, 29 Jan 2026 18:48:01 GMT";
const EARLIER = "Thu, 29 Jan 2026 18:48:00 GMT";

function outcome(headers) {
  try {
    return evaluateReadConditions(headersOf(headers), OBJECT);
  } catch (error) {
    return error.code;
  }
}

afterEach(() => vi.unstubAllEnvs());

test.each([
  [{}, "send"],
  [{ "if-match": '"x", "abc"' }, "send"],
  [{ "if-match": "abc" }, "send"],
  [{ "if-match": "*" }, "send"],
  [{ "if-match": '"x"' }, "PreconditionFailed"],
  [{ "if-match": 'W/"abc"' }, "PreconditionFailed"],
  [{ "if-match": "" }, "PreconditionFailed"],
  [{ "if-none-match": '"x"' }, "send"],
  [{ "if-none-match": 'W/"abc"' }, "not-modified"],
  [{ "if-none-match": "*" }, "not-modified"],
  [{ "if-modified-since": THEN }, "not-modified"],
  [{ "if-modified-since": EARLIER }, "send"],
  [{ "if-unmodified-since": THEN }, "send"],
  [{ "if-unmodified-since": EARLIER }, "PreconditionFailed"],
  [{ "if-match": '"abc"', "if-unmodified-since": EARLIER }, "send"],
  [{ "if-none-match": '"x"', "if-modified-since": THEN }, "send"],
  [{ "if-match": '"x"', "if-none-match": '"abc"' }, "PreconditionFailed"],
])("%j gives %s", (headers, expected) => {
  expect(outcome(headers)).toBe(expected);
});

test.each(["soon", "0", "3000", "version 1", "2026-01-29 10:00:00", "Mon, 30 Feb 2026 10:00:00 GMT"])(
  "%j is no date, and is ignored",
  (text) => {
    expect([outcome({ "if-modified-since": text }), outcome({ "if-unmodified-since": text })]).toEqual([
      "send",
      "send",
    ]);
  },
);

test.each([
  "Thursday, 29-Jan-26 18:48:01 GMT",
  "Thu Jan 29 18:48:01 2026",
  "Thu, 29 Jan 2026 19:48:01 +0100",
  "2026-01-29T18:48:01Z",
])("%s is the same instant wherever the server stands", (text) => {
  vi.stubEnv("TZ", "Asia/Tokyo");
  expect(outcome({ "if-modified-since": text })).toBe("not-modified");
  expect(outcome({ "if-modified-since": text.replace(":01", ":00") })).toBe("send");
});

test.each([
  [undefined, true],
  ['"abc"', true],
  [THEN, true],
  ['W/"abc"', false],
  ['"x"', false],
  [EARLIER, false],
])("If-Range %s holds: %s", (validator, holds) => {
  expect(satisfiesIfRange(headersOf({ "if-range": validator }), OBJECT)).toBe(holds);
});
