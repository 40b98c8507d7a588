import { type Placed, quote, refuse } from "./grammar.ts";
import { type ConditionValues, findName, VARIABLES, type Variable } from "./vocabulary.ts";

export type Piece =
  | { readonly kind: "text"; readonly text: string }
  | { readonly kind: "variable"; readonly key: Variable }
  | { readonly kind: "*" }
  | { readonly kind: "?" };

/**
 * Policy text, cut into pieces once, when the policy is compiled. A variable's value is compared and never parsed, so
 * it cannot act as a wildcard.
 */
export type Pattern = readonly Piece[];

/** A variable (closed or not) or a wildcard. The group makes `split` keep them. */
const SPECIAL = /(\$\{[^}]*\}?|[*?])/;
const ESCAPED_CHARACTERS = ["*", "?", "$"];

/** Parses text in which `*` stands for any run of characters and `?` for any one. */
export function parsePattern({ value, place }: Placed<string>): Pattern {
  const words = value.split(SPECIAL).filter((word) => word !== "");
  return words.map((word) => {
    if (word === "*" || word === "?") return { kind: word };
    return word.startsWith("${") ? parseVariable(word, place) : { kind: "text", text: word };
  });
}

/** Parses text that has variables, and in which `*` and `?` are ordinary characters. */
export function parseTemplate(text: Placed<string>): Pattern {
  return parsePattern(text).map((piece) => (isWildcard(piece) ? { kind: "text", text: piece.kind } : piece));
}

function isWildcard(piece: Piece): boolean {
  return piece.kind === "*" || piece.kind === "?";
}

function parseVariable(word: string, place: string): Piece {
  if (!word.endsWith("}")) refuse(place, `The policy variable ${quote(word)} lacks its closing brace.`);
  const name = word.slice("${".length, -"}".length);
  if (ESCAPED_CHARACTERS.includes(name)) return { kind: "text", text: name };

  const key = findName(VARIABLES, name);
  if (key) return { kind: "variable", key };
  const known = [...VARIABLES, ...ESCAPED_CHARACTERS].map((each) => `\${${each}}`);
  return refuse(place, `${quote(word)} is not a known policy variable. Use one of ${known.join(", ")}.`);
}

/** The text that a piece stands for. Wildcards have none, and nor has a variable that the request lacks. */
function textOf(piece: Piece, values: ConditionValues): string | undefined {
  if (piece.kind === "variable") return values[piece.key];
  return piece.kind === "text" ? piece.text : undefined;
}

/** The text of a template for one request, or `undefined` if the request lacks one of its variables. */
export function fillTemplate(template: Pattern, values: ConditionValues): string | undefined {
  const texts = template.map((piece) => textOf(piece, values));
  return texts.includes(undefined) ? undefined : texts.join("");
}

/**
 * Whether the pattern matches all of the text. As on AWS, a variable that the request lacks matches nothing.
 *
 * After a mismatch only the latest `*` takes one more character. An earlier one never needs to, since the latest can
 * absorb whatever it would have. So the work is at most the pattern's length times the text's, whatever they hold.
 */
export function matchesPattern(pattern: Pattern, text: string, values: ConditionValues): boolean {
  let index = 0;
  let position = 0;
  let indexAfterStar: number | undefined;
  let positionAfterStar = 0;

  while (index < pattern.length || position < text.length) {
    const piece = pattern[index];
    if (piece?.kind === "*") {
      index += 1;
      if (index === pattern.length) return true;
      indexAfterStar = index;
      positionAfterStar = position;
      continue;
    }

    const end = piece && endOfMatch(piece, text, position, values);
    if (end !== undefined) {
      index += 1;
      position = end;
      continue;
    }

    if (indexAfterStar === undefined || positionAfterStar === text.length) return false;
    positionAfterStar = endOfCharacter(text, positionAfterStar);
    index = indexAfterStar;
    position = positionAfterStar;
  }
  return true;
}

function endOfMatch(piece: Piece, text: string, position: number, values: ConditionValues): number | undefined {
  if (piece.kind === "?") return position < text.length ? endOfCharacter(text, position) : undefined;
  const expected = textOf(piece, values);
  return expected !== undefined && text.startsWith(expected, position) ? position + expected.length : undefined;
}

function endOfCharacter(text: string, position: number): number {
  const isSurrogatePair = (text.codePointAt(position) ?? 0) > 0xffff;
  return position + (isSurrogatePair ? 2 : 1);
}
