/**
 * - `refused`: the upstream turns down a request that it should take
 * - `ignored`: it answers with success, and does something else than it was asked
 * - `unsafe`: it does harm that the request did not call for
 * - `unknown`: it failed or fell silent, which proves nothing either way
 */
export type Verdict = "honoured" | "refused" | "ignored" | "unsafe" | "unknown";

/** Ends a probe with the reason why its feature cannot be relied on. */
export class Shortfall extends Error {
  override readonly name = "Shortfall";
  readonly verdict: Verdict;

  constructor(verdict: Exclude<Verdict, "honoured">, detail: string) {
    super(detail);
    this.verdict = verdict;
  }
}

/** What the upstream answered, read whole. */
export interface Outcome {
  readonly ok: boolean;
  readonly status: number;
  /** The status and the error's code. The upstream's own message is never shown. */
  readonly summary: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly text: string;
}

export function expectTaken(outcome: Outcome, what: string): Outcome {
  if (!outcome.ok) throw new Shortfall("refused", `${what} gets ${outcome.summary}`);
  return outcome;
}

/** Another status than the right one means that the request was turned down for some other reason than its fault. */
export function expectTurnedDown(outcome: Outcome, status: number, what: string): void {
  if (outcome.ok) throw new Shortfall("ignored", `${what} succeeds`);
  if (outcome.status !== status) throw new Shortfall("refused", `${what} gets ${outcome.summary}, not ${status}`);
}
