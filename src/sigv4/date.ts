/** `20260129T185301Z` */
export function toAmzDate(time: number): string {
  return new Date(time).toISOString().replace(/[-:]|\.\d{3}/g, "");
}

export function parseAmzDate(text: string): number | undefined {
  const time = Date.parse(text.replace(/^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/, "$1-$2-$3T$4:$5:$6Z"));
  // Date.parse takes many other forms, and rolls 30 February over. Neither survives the way back.
  return !Number.isNaN(time) && toAmzDate(time) === text ? time : undefined;
}
