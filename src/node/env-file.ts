// The lines of an env file, as people write them for a shell or copy them from AWS's console.

export const ASSIGNMENT = /^(?:export\s+)?([A-Za-z_]\w*)\s*=(.*)$/;

const OUR_VARIABLE = /^(BUCKETPASS|AWS)_/;

/**
 * Matches ${NAME}, $(command), `command`, and $NAME as a whole segment. It is narrow so that a password with a "$" in
 * it is accepted.
 */
const EXPANSION = /\$\{\w+[}:]|\$\(.*\)|^`.*`$|(^|[:/,])\$[A-Z_][A-Z0-9_]+($|[:/,@])/;
const SECOND_STATEMENT = /\s(BUCKETPASS|AWS)_\w+=/;

/** Explains why a line that is not an assignment is refused. */
export function describeOtherLine(line: string): string {
  if (/^\s*(setx?\s|\$env:)/i.test(line)) return "is written for cmd or PowerShell. Write NAME=VALUE";
  if (/^\s*\[.*\]\s*$/.test(line)) {
    return "begins a profile, as in ~/.aws/credentials. Write lines such as AWS_ACCESS_KEY_ID=VALUE";
  }
  return "is neither NAME=VALUE nor a # comment";
}

/**
 * Describes the problem if the value uses shell syntax, which we do not interpret. Read literally, `$(cat
 * /run/secrets/admin-token)` would be a secret that anyone can guess. Other programs' variables are not checked.
 */
export function findShellSyntax(variable: string, written: string, value: string): string | undefined {
  const quote = /^["']/.exec(written.trim())?.[0];
  if (!OUR_VARIABLE.test(variable) || quote === "'") return undefined;
  if (EXPANSION.test(value) || value.startsWith("~/")) {
    return "needs a shell to expand it. Write the value itself, or put it in single quotes if it is meant as it is";
  }
  if (!quote && (SECOND_STATEMENT.test(value) || value.endsWith(";"))) {
    return 'has a ";" or a second variable after its value. Write one NAME=VALUE a line';
  }
  return undefined;
}

/**
 * Sets these variables in the text of an env file, without quoting. Comments, `export` and all other lines are
 * preserved.
 */
export function withVariables(text: string, variables: Readonly<Record<string, string>>): string {
  const lines = text === "" ? [] : text.trimEnd().split("\n");
  const hasExports = lines.some((line) => /^\s*export\s/.test(line));
  for (const [name, value] of Object.entries(variables)) {
    const index = lines.findLastIndex((line) => ASSIGNMENT.exec(line.trim())?.[1] === name);
    lines[index === -1 ? lines.length : index] = `${hasExports ? "export " : ""}${name}=${value}`;
  }
  return `${lines.join("\n")}\n`;
}
