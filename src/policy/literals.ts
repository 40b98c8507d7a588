import { type IpRange, parseIpRange } from "../base/ip.ts";
import { parseCalendarTime } from "../base/time.ts";
import { type ArnPattern, parseArnPattern } from "./arn.ts";
import { type Placed, quote, refuse } from "./grammar.ts";

const NUMBER = /^-?\d+(\.\d+)?$/;
/** At most 11 digits, so that milliseconds are refused and not read as a date thousands of years away. */
const EPOCH_SECONDS = /^\d{1,11}$/;
/** `2030` and `20300101` are dates in ISO 8601. As seconds they would be in 1970, which their author did not mean. */
const YEAR_OR_BASIC_DATE = /^(\d{4}|\d{8})$/;
/** A time must have its zone, or the server's zone would decide what the policy means. */
const ISO_DATE = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

export function readNumber({ value, place }: Placed<string>): number {
  return NUMBER.test(value) ? Number(value) : refuse(place, `${quote(value)} is not a number such as 600000 or 1.5.`);
}

export function readBoolean({ value, place }: Placed<string>): boolean {
  const word = value.toLowerCase();
  if (word !== "true" && word !== "false") refuse(place, `${quote(value)} is neither true nor false.`);
  return word === "true";
}

/** Gives milliseconds since 1970. */
export function readDate({ value, place }: Placed<string>): number {
  if (EPOCH_SECONDS.test(value) && !YEAR_OR_BASIC_DATE.test(value)) return Number(value) * 1000;

  const time = ISO_DATE.test(value) ? parseCalendarTime(value) : Number.NaN;
  if (!Number.isNaN(time)) return time;
  const fix = 'Write "2030-01-31", "2030-01-31T12:00:00Z" (a time needs its zone) or seconds since 1970.';
  return refuse(place, `${quote(value)} is not a date. ${fix}`);
}

export function readIpRange({ value, place }: Placed<string>): IpRange {
  const examples = '"203.0.113.7", "203.0.113.0/24" or "2001:db8::/32"';
  return parseIpRange(value) ?? refuse(place, `${quote(value)} is not an IP address or range such as ${examples}.`);
}

export function readArn(text: Placed<string>): ArnPattern {
  const example = '"arn:aws:iam::ACCOUNT:user/NAME"';
  return parseArnPattern(text) ?? refuse(text.place, `${quote(text.value)} is not an ARN such as ${example}.`);
}
