import { type ArnPattern, parseArnPattern } from "./arn.ts";
import { type Element, type Placed, quote, refuse } from "./grammar.ts";
import { matchesPattern, type Pattern } from "./pattern.ts";
import { type ConditionValues, SERVICES, type Service } from "./vocabulary.ts";

/**
 * A resource has no region. The client is free to sign for any region, so a Deny that depended on it could be dodged
 * by signing for another.
 */
export interface Resource {
  readonly service: Service;
  readonly account: string;
  /** The last field of the ARN, such as `bucket/NAME`. */
  readonly path: string;
}

export type ResourceTest = (resource: Resource, values: ConditionValues) => boolean;

const RIGHT_FORM =
  'Write "arn:aws:s3express:REGION:ACCOUNT:bucket/NAME" or "arn:aws:kms:REGION:ACCOUNT:key/ID", ' +
  'with * for any part, or "*" alone.';

// These are tested against the `outline` of a field.
const MISPLACED_IN_REGION = /^\d{12}$|\//;
const ACCOUNT = /^[\d?]{12}$|^[\d?]*\*[\d?*]*$/;
const PATHS: Record<Service, RegExp> = {
  s3express: /^\*$|^bucket\*$|^bucket\/[a-z0-9.*?-]+$/,
  kms: /^\*$|^key\*$|^key\/[\w*?-]+$/,
};
const OBJECT_PATH = /^bucket\/[^/]+\//;

export function compileResources({ entries, negated }: Element): ResourceTest {
  const patterns = entries.map(parseResource);
  return (resource, values) => {
    const isListed = patterns.some((pattern) => matchesResource(pattern, resource, values));
    return negated ? !isListed : isListed;
  };
}

/** The services whose resources one entry can name. */
export function servicesOfResource(entry: Placed<string>): Service[] {
  return servicesOf(parseResource(entry));
}

function servicesOf({ service, path }: ArnPattern): Service[] {
  return SERVICES.filter((name) => matchesPattern(service, name, {}) && PATHS[name].test(outline(path)));
}

function matchesResource(pattern: ArnPattern, resource: Resource, values: ConditionValues): boolean {
  return (
    matchesPattern(pattern.path, resource.path, values) &&
    matchesPattern(pattern.account, resource.account, values) &&
    matchesPattern(pattern.service, resource.service, values)
  );
}

function parseResource(entry: Placed<string>): ArnPattern {
  const pattern = parseArnPattern(entry) ?? refuse(entry.place, `${quote(entry.value)} is not an ARN. ${RIGHT_FORM}`);
  const flaw = findFlaw(pattern);
  if (flaw) refuse(entry.place, `${quote(entry.value)} ${flaw}. ${RIGHT_FORM}`);
  return pattern;
}

/**
 * A resource that no bucket or key can have would leave a Deny in place that never applies. A limit that slipped into the
 * region, which is ignored, would widen an Allow.
 */
function findFlaw(pattern: ArnPattern): string | undefined {
  const { partition, service, region, account, path } = pattern;
  if (!matchesPattern(partition, "aws", {})) return "is not in the partition aws";
  if (!SERVICES.some((name) => matchesPattern(service, name, {}))) return "is not in the service s3express or kms";
  if (MISPLACED_IN_REGION.test(outline(region))) return "has an account or a bucket where the region belongs";
  if (!ACCOUNT.test(outline(account))) return "lacks an account of 12 digits";
  if (OBJECT_PATH.test(outline(path))) {
    return "names objects, but rights are to buckets (the condition key bucketpass:Prefix narrows them)";
  }
  if (servicesOf(pattern).length > 0) return undefined;
  if (!matchesPattern(service, "s3express", {})) return "does not end in key/ and a key's id (there are no aliases)";
  return "does not end in bucket/ and a bucket's name, in lower case";
}

/** A pattern as text, with `*` for each variable, since a variable could hold anything. */
function outline(pattern: Pattern): string {
  const words = pattern.map((piece) => {
    // An escaped wildcard must not pass for a real one. No account or bucket has it, nor the "!" that stands in for it.
    if (piece.kind === "text") return piece.text.replace(/[*?]/g, "!");
    return piece.kind === "variable" ? "*" : piece.kind;
  });
  return words.join("");
}
