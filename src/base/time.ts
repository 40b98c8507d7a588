export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** `2026-01-29T18:53:01Z` */
export function isoSeconds(time: number): string {
  return `${isoMilliseconds(time).slice(0, -".000Z".length)}Z`;
}

/** `2026-01-29T18:53:01.042Z` */
export function isoMilliseconds(time: number): string {
  return new Date(time).toISOString();
}

/** `Thu, 29 Jan 2026 18:53:01 GMT` */
export function httpDate(time: number): string {
  return new Date(time).toUTCString();
}

const ISO_DAY = /^\d{4}-\d\d-(\d\d)/;
const CLOCK_AND_ZONE = /\d\d:[\d:.]+ ?(GMT|UTC|Z|[+-][\d:]+)?/;

/**
 * Parses an ISO or HTTP time, and gives NaN for one that does not exist. `Date.parse` alone would read 30 February as
 * a day in March, and 18:48:99 as 18:48.
 */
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
