import fc from "fast-check";
import { expect, test } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import { readForm } from "../../../../src/s3/form/form.ts";
import { MultipartReader } from "../../../../src/s3/form/multipart.ts";
import { cut, multipart } from "../../../support/payloads.js";
import { rawRequest, SEEDED } from "../../../support/values.js";
import { CUTS, cutAt, drain } from "../helpers.js";

const CONTENT_TYPE = multipart([]).headers["content-type"];
const KEY = ["key", "a"];
const FILE = ["file", "data", "note.txt"];
const wire = (...parts) => String(multipart(parts).body);
const withHeadLine = (line) => wire(FILE).replace("\r\n", `\r\n${line}\r\n`);

async function read(pieces, contentType = CONTENT_TYPE) {
  try {
    const form = await readForm(new MultipartReader(contentType, rawRequest({ body: pieces }).body), "bucket");
    const { bytes, error } = await drain(form.file);
    if (error) throw error;
    return { fields: Object.fromEntries(form.fields), file: bytes.toString("latin1") };
  } catch (error) {
    if (!(error instanceof ServiceError)) throw error;
    return error.code;
  }
}

test("any file, even one that nearly holds the boundary, comes out whole however the form is cut", async () => {
  const content = fc.string({ unit: fc.constantFrom("\r\n", "\r", "--", "\r\n------form-boundar", "\0", "\xff") });
  const whole = fc.asyncProperty(content, CUTS, async (file, cuts) => {
    const { body } = multipart([
      ["Key", "é\r\n"],
      ["file", Buffer.from(file, "latin1")],
      ["submit", "Go"],
    ]);
    expect(await read(cutAt(body, cuts))).toEqual({ fields: { key: "é\r\n" }, file });
  });
  await fc.assert(whole, SEEDED);
});

test.each([
  ["note.txt", "note.txt"],
  ["C:\\My Files\\note.txt", "note.txt"],
  ["../../note.txt", "note.txt"],
  ["folder\\", ""],
  ['say \\"a\\" twice', 'say "a" twice'],
  ["a; name=b $& é", "a; name=b $& é"],
  [undefined, ""],
])("the file name %j fills in as %j", async (filename, filled) => {
  const { fields } = await read(wire(["key", "in/${filename}"], ["file", "", filename]));
  expect(fields.key).toBe(`in/${filled}`);
});

test("a preamble, a quoted boundary, a bare name and x-ignore- fields make no difference", async () => {
  const body = `preamble\r\n${wire(KEY, ["x-ignore-a", "1"], FILE).replace('"key"', "key")}`;
  const contentType = 'multipart/form-data; charset=utf-8; boundary="----form-boundary"';
  expect(await read(body, contentType)).toEqual({ fields: { key: "a" }, file: "data" });
});

test.each([
  ["no file", wire(KEY), "InvalidArgument"],
  ["two files", wire(KEY, FILE, FILE), "InvalidArgument"],
  ["a repeated field", wire(KEY, ["KEY", "b"], FILE), "InvalidArgument"],
  ["a long file name", wire(KEY, ["file", "", "n".repeat(1025)]), "InvalidArgument"],
  ["a part without a name", wire(["", "a"], FILE), "MalformedPOSTRequest"],
  ["a field that is not UTF-8", multipart([["key", Buffer.of(0xff)], FILE]).body, "MalformedPOSTRequest"],
  ["the boundary in the file", wire(KEY, ["file", "a\r\n------form-boundary-x\r\n"]), "MalformedPOSTRequest"],
  ["an encoded file", wire(FILE).replace("\r\n", "\r\nContent-Transfer-Encoding: base64\r\n"), "MalformedPOSTRequest"],
  ["an unknown encoding", withHeadLine("Content-Transfer-Encoding: x-uuencode"), "MalformedPOSTRequest"],
  ["a second disposition", withHeadLine("Content-Disposition: attachment; name=key"), "MalformedPOSTRequest"],
  ["a line that is no header", withHeadLine(' filename="a"'), "MalformedPOSTRequest"],
  ["the boundary in a head", withHeadLine("------form-boundary: a"), "MalformedPOSTRequest"],
  ["two names", wire(FILE).replace("name=", "name=key; NAME="), "MalformedPOSTRequest"],
  ["a bare quote in a file name", wire(["file", "", 'a"b.txt']), "MalformedPOSTRequest"],
  ["the closing boundary in the file", wire(["file", "a\r\n------form-boundary-- b"]), "MalformedPOSTRequest"],
  ["endless padding", wire(FILE).trimEnd() + " ".repeat(30_000), "MaxPostPreDataLengthExceededError"],
  ["a long field", wire(["key", "k".repeat(20_480)], FILE), "MaxPostPreDataLengthExceededError"],
  ["many fields", wire(...Array(400).fill(["x-ignore-a", ""]), FILE), "MaxPostPreDataLengthExceededError"],
  ["a long preamble", "p".repeat(30_000), "MaxPostPreDataLengthExceededError"],
  ["too much after the file", wire(FILE, ["more", "m".repeat(20_480)]), "MaxPostPreDataLengthExceededError"],
])("%s is refused, in one piece or in many", async (_fault, body, code) => {
  expect([await read(body), await read(cut(body, 7))]).toEqual([code, code]);
});

test.each(["", "\n", " \t\r\nepilogue"])("the closing boundary may be followed by %j", async (end) => {
  expect(await read(cut(wire(FILE).trimEnd() + end, 1))).toEqual({ fields: {}, file: "data" });
});

test("a part that ends with its head is empty, and does not swallow the next", async () => {
  const body = wire(["acl", ""], KEY, FILE).replace("\r\n\r\n\r\n", "\r\n\r\n");
  expect(await read(cut(body, 1))).toEqual({ fields: { acl: "", key: "a" }, file: "data" });
});

test("a boundary inside another parameter is none, and two are refused", async () => {
  expect(await read(wire(FILE), CONTENT_TYPE.replace(";", '; a="; boundary=b;";'))).toMatchObject({ file: "data" });
  expect(await read(wire(FILE), `${CONTENT_TYPE}; boundary=b`)).toBe("MalformedPOSTRequest");
});

test("a form that stops anywhere is malformed, as is one without a boundary", async () => {
  const body = wire(KEY, FILE).trimEnd();
  for (let end = 0; end < body.length; end++) expect(await read(body.slice(0, end))).toBe("MalformedPOSTRequest");
  expect(await read(body, "multipart/form-data")).toBe("MalformedPOSTRequest");
});

test("the file flows before the form has ended", async () => {
  const start = wire(KEY, ["file", "x".repeat(50_000)]).slice(0, 40_000);
  const form = await readForm(new MultipartReader(CONTENT_TYPE, rawRequest({ body: start }).body), "bucket");
  expect((await drain(form.file)).bytes.length).toBeGreaterThan(39_000);
});
