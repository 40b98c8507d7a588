import fc from "fast-check";
import { expect, test } from "vitest";
import { parseJson } from "../../../src/base/json.ts";
import { errorOf, refusal, SEEDED } from "../../support/values.js";

const parse = (text) => parseJson(Buffer.from(text));
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);

test("whatever JSON.stringify writes is read as JSON.parse reads it", () => {
  const agrees = fc.property(fc.json({ maxDepth: 5 }), (text) => {
    expect(parse(text)).toEqual(JSON.parse(text));
  });
  fc.assert(agrees, SEEDED);
});

test.each(['{"a":{"a":1},"b":[{"a":1},{"a":2}]}', '{"a":"a","b":"\\"a\\":{["}', nested(32)])("%s is read", (text) => {
  expect(parse(text)).toEqual(JSON.parse(text));
});

test("a file from PowerShell is read", () => {
  expect(parseJson(Buffer.from('\uFEFF{"a":"é"}\r\n', "utf16le"))).toEqual({ a: "é" });
});

test.each([
  [" \n", "empty"],
  ['{\n  "a": 1,\n}', "line 2, column 9"],
  ['{"a":1,\n"a":2}', '"a" is repeated at line 2, column 1'],
  ['{"a":{"b":[]},"\\u0061" :2}', "repeated"],
  [nested(33), "nested"],
  [Buffer.from('"é"', "latin1"), "UTF-8"],
])("%j is refused: %s", (text, why) => {
  expect(errorOf(() => parse(text))).toMatchObject(refusal("MalformedJSON", why));
});

test("a syntax error does not quote the text", () => {
  const error = errorOf(() => parse('{"s": hunter2}'));
  expect(error).toMatchObject({ code: "MalformedJSON", cause: undefined });
  expect(error.message).not.toContain("hunter2");
});
