import { remembering } from "./memo.ts";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** `2026-01-29T18:53:01Z` */
export function isoSeconds(time: number): string {
  return `${upToSecond(floorToSecond(time))}Z`;
}

/** `2026-01-29T18:53:01.042Z` */
export function isoMilliseconds(time: number): string {
  return `${upToSecond(floorToSecond(time))}.${String(time % SECOND).padStart(3, "0")}Z`;
}

/** `Date` is slow to format, and a busy server names the same few seconds over and over. */
const upToSecond = remembering(16, (time: number) => new Date(time).toISOString().slice(0, -5));

/** `Thu, 29 Jan 2026 18:53:01 GMT` */
export function httpDate(time: number): string {
  return httpDateOf(floorToSecond(time));
}

const httpDateOf = remembering(1000, (time: number) => new Date(time).toUTCString());

const ISO_DAY = /^\d{4}-\d\d-(\d\d)/;
const CLOCK_AND_ZONE = /\d\d:[\d:.]+ ?(GMT|UTC|Z|[+-][\d:]+)?/;

/** `Date.parse` for an ISO or HTTP time. Alone, that rolls 30 February over, and takes 18:48:99 for 18:48. */
export function parseCalendarTime(text: string): number {
  const [date, day] = ISO_DAY.exec(text) ?? [`${text.replace(CLOCK_AND_ZONE, "")} GMT`, /\d+/.exec(text)?.[0]];
  const exists = new Date(date).getUTCDate() === Number(day) && !/:[6-9]/.test(text);
  return exists ? Date.parse(text) : Number.NaN;
}

export function floorToSecond(time: number): number {
  return time - (time % SECOND);
}

const DURATION =
  /^P(?:(\d{1,12})W|(?=\d|T\d)(?:(\d{1,12})D)?(?:T(?=\d)(?:(\d{1,12})H)?(?:(\d{1,12})M)?(?:(\d{1,12})S)?)?)$/;
const UNITS = [7 * DAY, DAY, HOUR, MINUTE, SECOND];

export const DURATION_FORMS = "an ISO 8601 duration of the form PnDTnHnMnS or PnW, such as P90D or PT6H30M";

/** An ISO 8601 duration in milliseconds. Months and years have no fixed length, and are not accepted. */
export function parseDuration(text: string): number | undefined {
  if (text === "0") return 0;
  const counts = DURATION.exec(text)?.slice(1);
  return counts && UNITS.reduce((total, unit, index) => total + unit * Number(counts[index] ?? 0), 0);
}
