import * as v from "valibot";
import { wholeNumber } from "../../base/whole-number.ts";
import type { PageRequest } from "../../db/sql.ts";
import { text } from "../input.ts";
import { type Call, targetWith } from "../route.ts";

const MAX_LIMIT = 10_000;

export const PAGE_PARAMETERS = {
  limit: v.optional(wholeNumber(1, MAX_LIMIT), String(MAX_LIMIT)),
  after: v.optional(text(128), ""),
};

export function pageOf<Entry extends v.GenericSchema>(entry: Entry) {
  return v.object({ entries: v.array(entry), paging: v.object({ next: v.nullable(v.string()) }) });
}

interface Pager<Item, Entry> {
  list(page: PageRequest): Promise<Item[]>;
  cursorOf(item: Item): string;
  show(item: Item): Entry;
}

/** One page of a list, with the URI of the next. */
export async function page<Item, Entry>({ query, request }: Call<unknown, PageRequest>, pager: Pager<Item, Entry>) {
  const found = await pager.list({ after: query.after, limit: query.limit + 1 });
  const items = found.slice(0, query.limit);
  const last = found.length > items.length ? items.at(-1) : undefined;
  const next = last ? targetWith(request, { after: pager.cursorOf(last) }) : null;
  return { entries: items.map(pager.show), paging: { next } };
}
