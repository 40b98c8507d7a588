import { expect, test } from "vitest";
import { fileText, parseEnvFile } from "../../../src/node/files.ts";

test.each([
  ["A=k1:ab+/=", "k1:ab+/="],
  ["  export A = b c  ", "b c"],
  ["A=to#ken", "to#ken"],
  ["A=b # note", "b"],
  ["A= # note", ""],
  ['A="b # c" # note', "b # c"],
  ["A='$HOME'", "$HOME"],
  ['A="C:\\new\\data"', "C:\\new\\data"],
  ["# A=1\n\nA=2\nA=3", "3"],
])("%j gives %j", (text, value) => {
  expect(parseEnvFile(text, "x.env")).toEqual({ A: value });
});

test.each(["B: secret", "secret", "set B=secret", 'B="secret', 'B="secret"x', "B=\u201csecret\u201d"])(
  "%j is refused by its line, and not repeated",
  (line) => {
    expect(() => parseEnvFile(`A=1\n${line}\n`, "x.env")).toThrow(/^Line 2 of x\.env (?!.*secret)/);
  },
);

test.each(["utf8", "utf16le"])("%s with a byte-order mark and CRLF reads as plain text", (encoding) => {
  expect(fileText(Buffer.from("\uFEFFA=é\r\nB=2\r\n", encoding), "x.env")).toBe("A=é\nB=2\n");
});

test("a legacy code page is refused", () => {
  expect(() => fileText(Buffer.from("A=é\n", "latin1"), "x.env")).toThrow("x.env is neither UTF-8 nor UTF-16");
});
