import { type ConditionValues, findName, type Placed, quote, refuse, VARIABLES, type Variable } from "./grammar.ts";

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

/** `arn:PARTITION:SERVICE:REGION:ACCOUNT:PATH`. As on AWS, fields match one by one, so a wildcard stays in its own. */
export interface ArnPattern {
  readonly partition: Pattern;
  readonly service: Pattern;
  readonly region: Pattern;
  readonly account: Pattern;
  readonly path: Pattern;
}

const FIELD_COUNT = 6;
const ARN = /^arn:([^:]*):([^:]*):([^:]*):([^:]*):(.*)$/s;
const ANYTHING: Pattern = [{ kind: "*" }];

/** Gives `undefined` for text that is no ARN. A pattern may stop at a field of just `*`, which covers the rest. */
export function parseArnPattern(text: Placed<string>): ArnPattern | undefined {
  const fields = splitFields(parsePattern(text));
  const endsInStarField = text.value === "*" || text.value.endsWith(":*");
  if (fields.length < FIELD_COUNT && !endsInStarField) return undefined;

  const field = (index: number) => fields[index] ?? ANYTHING;
  if (!matchesPattern(field(0), "arn", {})) return undefined;
  return { partition: field(1), service: field(2), region: field(3), account: field(4), path: field(5) };
}

/** Works on pieces and not on text, since the name of a variable has a colon too. The last field keeps its colons. */
function splitFields(pattern: Pattern): Pattern[] {
  let field: Piece[] = [];
  const fields = [field];
  for (const piece of pattern.flatMap(setColonsApart)) {
    if (piece.kind === "text" && piece.text === ":" && fields.length < FIELD_COUNT) {
      field = [];
      fields.push(field);
    } else {
      field.push(piece);
    }
  }
  return fields;
}

function setColonsApart(piece: Piece): Piece[] {
  if (piece.kind !== "text") return [piece];
  const words = piece.text.split(/(:)/).filter((word) => word !== "");
  return words.map((text) => ({ kind: "text", text }));
}

export function matchesArn(pattern: ArnPattern, arn: string, values: ConditionValues): boolean {
  const fields = ARN.exec(arn);
  if (!fields) return false;
  const [, partition = "", service = "", region = "", account = "", path = ""] = fields;
  return (
    matchesPattern(pattern.partition, partition, values) &&
    matchesPattern(pattern.service, service, values) &&
    matchesPattern(pattern.region, region, values) &&
    matchesPattern(pattern.account, account, values) &&
    matchesPattern(pattern.path, path, values)
  );
}
