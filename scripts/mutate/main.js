// Takes each check in checks/ out of a copy of the source in turn, and sees its tests fail.
//
//   npm run mutate -- [--log FILE] [NAME...]
//
// A name is that of a list (sessions), a check (authentication/expiry), or a source file or folder (src/auth). They run
// in the order given. With --log, each verdict is appended to the file, and a mutant that has passed there is skipped,
// so the same command continues a run that was cut short. It exits with 1 if a mutant survives or cannot be judged.
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { exactNamesPattern, mutate, namePatternOf, readMutants } from "./mutants.js";
import { openScratch } from "./scratch.js";

function chosenMutants(names) {
  // Backwards, so that the unit tests, which are the quickest, come first.
  const all = readMutants().sort((one, other) => other.testFile.localeCompare(one.testFile));
  if (names.length === 0) return all;
  const chosen = names.flatMap((name) => {
    const named = all.filter((mutant) => [mutant.name, mutant.file].some((path) => `${path}/`.startsWith(`${name}/`)));
    if (named.length > 0) return named;
    console.error(`No list, check or source path in scripts/mutate/checks is called "${name}".`);
    return process.exit(2);
  });
  return [...new Set(chosen)];
}

/** The names of the mutants whose last verdict in the log needs no second run. */
function passedIn(log) {
  const lines = log && existsSync(log) ? readFileSync(log, "utf8").split("\n") : [];
  const verdicts = new Map(lines.map((line) => line.split(/ +/)).map(([verdict, name]) => [name, verdict]));
  return new Set([...verdicts.keys()].filter((name) => ["caught", "unreachable"].includes(verdicts.get(name))));
}

function groupedByTests(mutants) {
  const groups = new Map();
  for (const mutant of mutants) {
    const tests = `${mutant.testFile} ${namePatternOf(mutant)}`;
    groups.set(tests, [...(groups.get(tests) ?? []), mutant]);
  }
  return groups.values();
}

async function judge(scratch, mutant) {
  const source = scratch.read(mutant.file);
  try {
    scratch.write(mutant.file, mutate(source, mutant));
    const { failure, ran } = await scratch.run(mutant.testFile, namePatternOf(mutant));
    if (failure) return { verdict: "caught", detail: failure, ran };
    if (mutant.unreachable) return { verdict: "unreachable", detail: mutant.unreachable };
    return { verdict: "survived", detail: `${mutant.testFile} passes without ${mutant.check}` };
  } catch (error) {
    return { verdict: "error", detail: error.message };
  } finally {
    scratch.write(mutant.file, source);
  }
}

/**
 * A mutant counts as caught only if the same tests, up to the one that failed, pass without it. That run comes last, so
 * that it also shows that no mutant has stayed behind in a cache.
 */
async function judgeGroup(scratch, group) {
  const results = [];
  for (const mutant of group) results.push({ name: mutant.name, ...(await judge(scratch, mutant)) });
  const tests = new Set(results.flatMap(({ ran = [] }) => ran));
  if (tests.size === 0) return results;

  const failure = await failureUnmutated(scratch, group[0].testFile, [...tests]).catch(String);
  if (!failure) return results;
  return results.map(({ name }) => ({ name, verdict: "error", detail: `its tests fail unmutated too: ${failure}` }));
}

async function failureUnmutated(scratch, testFile, tests) {
  const { failure, ran } = await scratch.run(testFile, exactNamesPattern(tests));
  const missing = tests.find((name) => !ran.includes(name));
  return failure ?? (missing && `${missing}: did not run`);
}

const { values: options, positionals } = parseArgs({ options: { log: { type: "string" } }, allowPositionals: true });
const passed = passedIn(options.log);
const mutants = chosenMutants(positionals).filter(({ name }) => !passed.has(name));
const scratch = await openScratch();
// The copy and its server are cleared away on "exit", which a signal would skip.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));

const counts = { caught: 0, unreachable: 0, survived: 0, error: 0 };
for (const group of groupedByTests(mutants)) {
  for (const { name, verdict, detail } of await judgeGroup(scratch, group)) {
    counts[verdict]++;
    const line = `${verdict.padEnd(12)}${name.padEnd(42)} ${detail.split("\n")[0]}`;
    console.log(line);
    if (options.log) appendFileSync(options.log, `${line}\n`);
  }
}
await scratch.close();

const figures = Object.entries(counts).map(([verdict, count]) => `${verdict} ${count}`);
console.log(`\n${mutants.length} mutants in ${Math.round(process.uptime())} s: ${figures.join(", ")}`);
process.exit(counts.survived + counts.error === 0 ? 0 : 1);
