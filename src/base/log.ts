import { maskCredentials } from "./mask.ts";
import { isoMilliseconds } from "./time.ts";

export type LogFields = Record<string, string | number | boolean | undefined>;

/** Records one event. Fields are flat and named one by one, so that no object with a secret inside can slip in. */
export type Log = (event: string, fields: LogFields) => void;

/** Milliseconds since 1970. Passed in everywhere, so that nothing reads the time behind a test's back. */
export type Clock = () => number;

/** One JSON object a line, with credentials masked. JSON escapes line breaks, so user text cannot forge a line. */
export function jsonLog(write: (line: string) => void, now: Clock): Log {
  return (event, given) => {
    const fields = maskCredentials(given);
    // An audit line comes with its event in place, and is not copied just to put the time before it.
    const members = JSON.stringify(fields.event === event ? fields : { event, ...fields }).slice(1);
    write(`{"time":"${isoMilliseconds(now())}",${members}`);
  };
}

/** The messages of an error and of its causes, outermost first. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause === undefined ? error.message : `${error.message} (${describeError(error.cause)})`;
}
