import type { Placed } from "./grammar.ts";
import { matchesPattern, type Pattern, type Piece, parsePattern } from "./pattern.ts";
import type { ConditionValues } from "./vocabulary.ts";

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
