import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { mutate, readMutants } from "../../scripts/mutate/mutants.js";
import { errorOf } from "../support/values.js";

// `npm run mutate` takes minutes. These keep its lists true in between.
const MUTANTS = readMutants();
const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

/** What `check` throws for each mutant, so that one run names all that a change has outdated. */
function faultsOf(check) {
  return MUTANTS.flatMap((mutant) => {
    const error = errorOf(() => check(mutant));
    return error ? [`${mutant.name}: ${error.message}`] : [];
  });
}

test("each mutant in scripts/mutate/checks has a name of its own", () => {
  expect(MUTANTS).not.toEqual([]);
  expect(new Set(MUTANTS.map(({ name }) => name)).size).toBe(MUTANTS.length);
});

test("each takes out a check that the source has, in one place", () => {
  expect(faultsOf((mutant) => mutate(read(mutant.file), mutant))).toEqual([]);
});

test("each names tests that exist", () => {
  function findTests({ testFile, words }) {
    const source = read(testFile);
    const missing = words.find((part) => !source.includes(part));
    if (missing) throw new Error(`${testFile} has no test with "${missing}" in its name`);
  }

  expect(faultsOf(findTests)).toEqual([]);
});
