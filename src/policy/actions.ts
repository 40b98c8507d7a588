import { type Element, type Placed, quote, refuse } from "./grammar.ts";
import { matchesPattern, parsePattern } from "./pattern.ts";
import { ACTIONS, type Action, SERVICES, type Service } from "./vocabulary.ts";

/** Actions are a closed set, so wildcards and NotAction are worked out here and cost a request nothing. */
export function compileActions({ entries, negated }: Element): ReadonlySet<Action> {
  const named = new Set(entries.flatMap(actionsNamedBy));
  return negated ? new Set(ACTIONS.filter((action) => !named.has(action))) : named;
}

/** The services whose actions one entry names. */
export function servicesOfAction(entry: Placed<string>): Service[] {
  const actions = actionsNamedBy(entry);
  return SERVICES.filter((service) => actions.some((action) => action.startsWith(`${service}:`)));
}

function actionsNamedBy({ value, place }: Placed<string>): Action[] {
  const lowerCase = value.toLowerCase();
  const pattern = parsePattern({ value: lowerCase, place });
  const actions = ACTIONS.filter((action) => matchesPattern(pattern, action.toLowerCase(), {}));
  if (actions.length > 0) return actions;

  const meansData = lowerCase.startsWith("s3:") || lowerCase.includes("object");
  const fix = meansData
    ? "s3express:CreateSession is the one data right. Limit it to reading with the condition key s3express:SessionMode."
    : `Use one of ${ACTIONS.join(", ")}.`;
  return refuse(place, `${quote(value)} matches no known action. ${fix}`);
}
