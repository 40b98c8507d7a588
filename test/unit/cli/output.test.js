import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { details, jsonLines, printable, shellWord, table } from "../../../src/cli/output.ts";

test("a table lines up, and its cells cannot steer a terminal or forge a row", () => {
  const items = [
    { name: "a\u001b[2J", tags: ["x", "y"] },
    { name: "b\nroot\u009b", tags: [] },
  ];
  const columns = { Name: (item) => item.name, Tags: (item) => item.tags };
  expect(table(items, columns)).toEqual([
    "NAME               TAGS",
    "a\\u001b[2J         x,y",
    "b\\u000aroot\\u009b  -",
  ]);
  expect(details(items[0], columns)).toEqual(["Name:  a\\u001b[2J", "Tags:  x,y"]);
});

test("JSON keeps its value when it is made printable", () => {
  const unit = fc.constantFrom("\\", '"', "u", "\n", "\u007f", "\u009b", "\u2028", "\u202e", "é", "😀");
  const keepsValue = (text) => JSON.parse(jsonLines({ text }).map(printable).join("\n")).text === text;
  fc.assert(fc.property(fc.string({ unit }), keepsValue), { seed: 1 });
});

test("a shell reads a word back as it was", () => {
  const unit = fc.constantFrom(..."a '\"`$(){}\\;&|*~#!\n");
  const words = ["", "$(echo ran)", "'; echo ran; '", ...fc.sample(fc.string({ unit }), { seed: 1, numRuns: 200 })];
  const output = execFileSync("sh", ["-c", `printf '%s\\0' ${words.map(shellWord).join(" ")}`], { encoding: "utf8" });
  expect(output.split("\0").slice(0, -1)).toEqual(words);
});
