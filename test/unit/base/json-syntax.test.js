import { expect, test } from "vitest";
import { parseJson } from "../../../src/base/json.ts";
import { errorOf, refusal } from "../../support/values.js";

test.each([
  ['{"a": ["b",\n]}', "a comma after the last item at line 1, column 11"],
  ['// mine\n{"a": 1}', "a comment at line 1, column 1"],
  ['{"a": "https://b", /* c */}', "a comment at line 1, column 20"],
  ["{\u201ca\u201d: 1}", "a curly quote at line 1, column 2"],
  ["'{a:1}'", "a single quote at line 1, column 1"],
  ['{\\"a\\": 1}', "a backslash outside a string at line 1, column 2"],
  ['```json\n{"a": 1}\n```', "a Markdown fence at line 1, column 1"],
  ['{\n\u00a0\u00a0"a": 1}', "an invisible character at line 2, column 1"],
  ['{"a":\u200b 1}', "an invisible character at line 1, column 6"],
  ['{"a": [true, null, 1e5, True]}', "a word without quotes at line 1, column 25"],
  ["name=alice", "a word without quotes at line 1, column 1"],
  ['{"a": "it\'s" "b": 1,}', "a syntax error at line 1, column 14. Look for a missing comma"],
  ['{"a": [', "a syntax error. Look for a missing comma, quote or bracket"],
])("%j has %s", (text, problem) => {
  expect(errorOf(() => parseJson(Buffer.from(text)))).toMatchObject(refusal("MalformedJSON", problem));
});
