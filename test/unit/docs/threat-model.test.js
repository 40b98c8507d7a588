import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

const PAGE = readFileSync(new URL("../../../docs/threat-model.md", import.meta.url), "utf8");

function exists([, file, words]) {
  const path = new URL(`../../${file.replaceAll("`", "")}.test.js`, import.meta.url);
  return existsSync(path) && readFileSync(path, "utf8").includes(words);
}

test("each guarantee of the threat model names a test that exists", () => {
  const [, table] = /\| Guarantee \| File \| Test \|\n.*\n((?:\|.*\n)+)/.exec(PAGE);
  const rows = table.match(/.+/g).map((row) => row.slice(2, -2).split(" | "));

  expect(rows.filter((row) => !exists(row))).toEqual([]);
});
