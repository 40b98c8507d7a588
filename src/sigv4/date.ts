import { remembering } from "../base/memo.ts";

/** Requests are signed within a few minutes of now, and to the second, so few times are in use at once. */
const REMEMBERED_TIMES = 1000;

/** `20260129T185301Z` */
export const toAmzDate = remembering(REMEMBERED_TIMES, (time: number) =>
  new Date(time).toISOString().replace(/[-:]|\.\d{3}/g, ""),
);

export function parseAmzDate(text: string): number | undefined {
  const time = text.length === "20260129T185301Z".length ? timeOf(text) : Number.NaN;
  return Number.isNaN(time) ? undefined : time;
}

const timeOf = remembering(REMEMBERED_TIMES, (text: string) => {
  const time = Date.parse(text.replace(/^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/, "$1-$2-$3T$4:$5:$6Z"));
  // Date.parse takes many other forms, and rolls 30 February over. Neither survives the way back.
  return !Number.isNaN(time) && toAmzDate(time) === text ? time : Number.NaN;
});
