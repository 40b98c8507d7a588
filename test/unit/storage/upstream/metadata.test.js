import { expect, test } from "vitest";
import { readInfo, settingHeaders } from "../../../../src/storage/upstream/metadata.ts";
import { configOf, VARIABLES } from "../../../support/upstream-store.js";

const CONFIG = configOf(VARIABLES);
const NOTE = "x-amz-meta-note";
const FACTS = { etag: '"abc"', "last-modified": new Date(0).toUTCString() };

const readBack = (headers) => readInfo(CONFIG, "key", { ...FACTS, ...headers }, 0).headers;

test.each([
  ["a\tb", "=?UTF-8?B?YQli?="],
  ["é\tb", "=?UTF-8?B?w6kJYg==?="],
  ["=?UTF-8?B?YQli?=", "=?UTF-8?B?PT9VVEYtOD9CP1lRbGk/PQ==?="],
  ["=?UTF-8?B?YWJj?=", "=?UTF-8?B?YWJj?="],
])("the value %j is stored as %s, and read back as it was", (value, stored) => {
  const sent = settingHeaders(CONFIG, { headers: { [NOTE]: value } });
  expect(sent[NOTE]).toBe(stored);
  expect(readBack(sent)).toEqual({ [NOTE]: value });
});

test.each([
  [{ "x-amz-meta-a_b": "1", "x-amz-meta-a-b": "2" }, "x-amz-meta-a_b and x-amz-meta-a-b cannot both be kept"],
  [{ "x-amz-meta-bucketpass-upload": "id" }, "for itself"],
  [{ "x-amz-meta-bucketpass_upload": "id" }, "for itself"],
  [{ "content-disposition": "inline;\tfilename=a" }, "a tab in the header content-disposition"],
])("%j is refused", (headers, words) => {
  const refusal = expect.objectContaining({ code: "InvalidArgument", message: expect.stringContaining(words) });
  expect(() => settingHeaders(CONFIG, { headers })).toThrow(refusal);
});

test("a read shows the marker in neither spelling", () => {
  expect(readBack({ "x-amz-meta-bucketpass-upload": "id", "x-amz-meta-bucketpass_upload": "id" })).toEqual({});
});
