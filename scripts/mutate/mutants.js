// Reads the lists in checks/. Each has sections that start with `[SOURCE FILE]`, and in them entries of this form:
//
//   NAME | TEST FILE, under test/ and without .test.js | if not all should run, words of a test's name or SUITE > TEST
//   - the check, as text that the source has just once; line breaks and indentation do not count
//   + what takes its place; `false` if this line is left out
//   ~ only for a second line of defence: why no input can reach it
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";

const LISTS = join(import.meta.dirname, "checks");
const FIELDS = { "-": "check", "+": "replacement", "~": "unreachable" };

export function readMutants() {
  return readdirSync(LISTS).sort().flatMap(readList);
}

function readList(list) {
  const mutants = [];
  let file;
  for (const line of readFileSync(join(LISTS, list), "utf8").split("\n")) {
    if (line === "" || line.startsWith("#")) continue;
    if (line.startsWith("[")) file = line.slice(1, -1);
    else if (line[0] in FIELDS) mutants.at(-1)[FIELDS[line[0]]] = line.slice(2);
    else {
      const [name, test, words = ""] = line.split(" | ");
      mutants.push({
        name: `${basename(list, ".txt")}/${name}`,
        file,
        replacement: "false",
        testFile: `test/${test}.test.js`,
        words: words.split(" > "),
      });
    }
  }
  return mutants;
}

/** The source without the check. Throws unless the check is there, and in one place only. */
export function mutate(source, { file, check, replacement }) {
  const pattern = new RegExp(check.split(" ").map(asPattern).join("\\s+"), "g");
  const count = source.match(pattern)?.length ?? 0;
  if (count !== 1) throw new Error(`${file} has this text ${count} times, and not once: ${check}`);
  return source.replace(pattern, () => replacement);
}

export function namePatternOf({ words }) {
  return new RegExp(words.map(asPattern).join(".*"));
}

/** Vitest reports a name as "SUITE > TEST", and matches it as "SUITE TEST". */
export function exactNamesPattern(fullNames) {
  const patterns = fullNames.map((name) => asPattern(name).replaceAll(" > ", " (> )?"));
  return new RegExp(`^ ?(${patterns.join("|")})$`);
}

function asPattern(text) {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}
