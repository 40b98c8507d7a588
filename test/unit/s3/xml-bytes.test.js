import { parseXml } from "@rgrove/parse-xml";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseXmlDocument, toByteText } from "../../../src/s3/xml-body.ts";

const CHARACTERS = ["a", "é", "Ã", "©", "\x85", "語", "😀", "\ufeff", "\uffff", "\r", "\n", "\x01", "&", "#", ";", "]"];
const REFERENCES = ["amp", "#13", "#38", "#233", "#x85", "#x1F600", "#xD800", "#xFFFE", "#x110000", "#0233", "#X41"];
const MARKUP = ["<![CDATA[", "]]>", "<!--", "-->", "<?i ", "?>"];
const PIECES = [...CHARACTERS, ...REFERENCES.map((name) => `&${name};`), ...MARKUP];
const run = fc.array(fc.constantFrom(...PIECES), { maxLength: 3 }).map((pieces) => pieces.join(""));
const section = fc.tuple(fc.constantFrom(0, 2, 4), run).map(([at, text]) => MARKUP[at] + text + MARKUP[at + 1]);

function orRefused(read) {
  try {
    return read();
  } catch {
    return undefined;
  }
}

test("a document means what it would mean to the parser as it came", () => {
  const sameText = fc.property(
    fc.constantFrom("", "\ufeff"),
    fc.array(fc.oneof(run, section), { maxLength: 3 }),
    (mark, content) => {
      const xml = `${mark}<R>${content.join("")}</R>`;
      expect(orRefused(() => parseXmlDocument(Buffer.from(xml), "R").text)).toBe(
        orRefused(() => parseXml(xml).root.text),
      );
    },
  );
  fc.assert(sameText, { seed: 1, numRuns: 1500 });
});

test("the parser meets neither of the things that make it costly", () => {
  expect(toByteText(Buffer.from("<R>😀\r\n\r&#x1F600;</R>"))).toBe("<R>\xf0\x9f\x98\x80\n\n\xf0\x9f\x98\x80</R>");
});

test("a fault is placed by characters, not bytes", () => {
  expect(() => parseXmlDocument(Buffer.from("<R>\r\n語語</r>"), "R")).toThrow("at line 2, column 3");
});

test.each([
  ["references", "&lt;", 200_000],
  ["elements and attributes", "<a/>", 99_999],
])("%s, at the limit and one over", (what, piece, count) => {
  const parse = (times) => parseXmlDocument(Buffer.from(`<R>${piece.repeat(times)}</R>`), "R");
  expect(() => parse(count)).not.toThrow();
  expect(() => parse(count + 1)).toThrow(`0000 ${what}`);
});
