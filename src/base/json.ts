import { decodeTextFile } from "./encoding.ts";
import { ServiceError } from "./errors.ts";

/** Matches a bracket, or a string and the colon after it if the string is a member name. */
const TOKEN = /("(?:[^"\\]|\\.)*")(\s*:)?|[{}[\]]/g;
const MAX_DEPTH = 32;

/** Parses JSON that a person or a client sent. */
export function parseJson(bytes: Uint8Array): unknown {
  const text = decodeTextFile(bytes);
  if (text === undefined) throw malformed("it is neither UTF-8 nor UTF-16. Save it as UTF-8");
  if (text.trim() === "") throw malformed("it is empty");
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw malformed(describeSyntaxError(text, error));
  }
  checkStructure(text);
  return value;
}

/** `JSON.parse` keeps the last of two members with one name, which could silently drop a condition from a policy. */
function checkStructure(text: string): void {
  const open: Set<string>[] = [];
  for (const { 0: token, 1: string, 2: colon, index } of text.matchAll(TOKEN)) {
    if (token === "{" || token === "[") open.push(new Set());
    else if (string === undefined) open.pop();
    else if (colon !== undefined) {
      const name: string = JSON.parse(string);
      if (open.at(-1)?.has(name)) throw malformed(`the member ${string} is repeated at ${lineAndColumn(text, index)}`);
      open.at(-1)?.add(name);
    }
    if (open.length > MAX_DEPTH) throw malformed(`it is nested more than ${MAX_DEPTH} levels deep`);
  }
}

function malformed(problem: string): ServiceError {
  return new ServiceError("MalformedJSON", `The JSON cannot be read: ${problem}.`);
}

/** Common mistakes in typed or pasted JSON. In valid JSON, none of these patterns can occur outside a string. */
const COMMON_MISTAKES: readonly [pattern: RegExp, problem: string, fix: string][] = [
  [/,\s*[}\]]/, "a comma after the last item", "Remove it"],
  [/\/[/*]|#/, "a comment", "JSON has none"],
  [/[\u2018-\u201f]/, "a curly quote", 'Write a straight "'],
  [/'/, "a single quote", 'Write ". If a shell has left it there, send the JSON as a file'],
  [/\\/, "a backslash outside a string", "If a shell has left it there, send the JSON as a file"],
  [/```/, "a Markdown fence", "Remove it"],
  [/[^\S \t\r\n]|\p{Cf}/u, "an invisible character", "Type that space again"],
  [
    /\b(?!(?:true|false|null)\b)[a-zA-Z]/,
    "a word without quotes",
    "If a shell has taken them away, send the JSON as a file",
  ],
];

const STRING = /"(?:[^"\\]|\\.)*"?/gs;

/**
 * Says what is wrong with a text that `JSON.parse` has refused, and where. The parser's own message often has no
 * position, and quotes the text, which may hold a secret key.
 */
function describeSyntaxError(text: string, error: unknown): string {
  const stoppedAt = Number(/at position (\d+)/.exec(String(error))?.[1] ?? text.length);
  const withoutStrings = text.replace(STRING, (string) => '"'.repeat(string.length));
  const [first] = COMMON_MISTAKES.map(([pattern, problem, fix]) => ({
    position: withoutStrings.search(pattern),
    problem,
    fix,
  }))
    .filter(({ position }) => position >= 0 && position <= stoppedAt)
    .sort((left, right) => left.position - right.position);
  if (first) return `it has ${first.problem} at ${lineAndColumn(text, first.position)}. ${first.fix}`;

  const where = stoppedAt < text.length ? ` at ${lineAndColumn(text, stoppedAt)}` : "";
  return `it has a syntax error${where}. Look for a missing comma, quote or bracket, or a lone backslash`;
}

function lineAndColumn(text: string, position: number): string {
  const lines = text.slice(0, position).split("\n");
  return `line ${lines.length}, column ${(lines.at(-1) ?? "").length + 1}`;
}
