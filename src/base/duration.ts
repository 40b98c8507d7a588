import { DAY, HOUR, MINUTE, SECOND } from "./time.ts";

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
