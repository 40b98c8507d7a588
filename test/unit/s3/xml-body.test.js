import { expect, test } from "vitest";
import { checksumElement } from "../../../src/s3/checksum.ts";
import { parsePartList } from "../../../src/s3/multipart.ts";
import { CHECKSUM_ALGORITHMS } from "../../../src/s3/object.ts";
import { parseXmlDocument } from "../../../src/s3/xml-body.ts";

const parse = (content) => parseXmlDocument(Buffer.from(`<R>${content}</R>`), "R");
const many = (length, write) => Array.from({ length }, (_, index) => write(index + 1)).join("");

test.each([
  ["elements", "<a/>".repeat(100_000)],
  ["attributes", `<a${many(100_000, (number) => ` a${number}=""`)}/>`],
  ["attributes whose values look like the end of the tag", `<a${many(100_000, (number) => ` a${number}='">'`)}/>`],
  ["elements after a comment with an open quote", `<!-- " -->${"<a/>".repeat(100_000)}`],
  ["instructions", "<?a?>".repeat(100_000)],
])("too many %s are refused", (_what, content) => {
  expect(() => parse(content)).toThrow("over 100000 elements and attributes");
});

test("the longest list of parts is not too many", () => {
  const checksums = CHECKSUM_ALGORITHMS.map((algorithm) => `<${checksumElement(algorithm)}/>`).join("");
  const parts = many(10_000, (number) => `<Part><PartNumber>${number}</PartNumber><ETag>"a"</ETag>${checksums}</Part>`);
  expect(parsePartList(parse(parts))).toHaveLength(10_000);
});

test("text that looks like attributes does not count", () => {
  const text = 'a="b" '.repeat(100_000);
  expect(parse(text).text).toBe(text);
});
