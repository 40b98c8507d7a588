import * as v from "valibot";
import { wholeNumber } from "../../base/whole-number.ts";
import type { Db } from "../../db/db.ts";
import type { AccessKey } from "../../db/keys.ts";
import { fields, flag, text } from "../input.ts";
import { route, targetWith } from "../route.ts";
import { COLUMN_NAMES, compileFilters, type Filter, Ordering, type Position } from "./query.ts";
import { beginCall, FieldList, type OntapUser, RETURN_TIMEOUT, showRecord, USERS_PATH } from "./records.ts";

/** A longer listing continues at `_links.next`, even if `max_records` is larger. */
const MAX_PAGE = 10_000;
const USERS_PER_QUERY = 2500;

/** Yields batches of the users after `start` that match the filter, in name order. Each batch costs two queries. */
async function* scan({ users, keys }: Db, filter: Filter, start = ""): AsyncGenerator<OntapUser[]> {
  for (let after = start; ; ) {
    const batch = await users.list({ after, limit: USERS_PER_QUERY });
    const [first, last] = [batch[0], batch.at(-1)];
    if (!first || !last) return;

    const keysByUser = new Map<string, AccessKey[]>(batch.map(({ id }) => [id, []]));
    for (const key of await keys.ofUsersBetween(first.name, last.name)) keysByUser.get(key.owner.id)?.push(key);
    yield batch.map((user) => ({ user, keys: keysByUser.get(user.id) ?? [] })).filter(filter);

    if (batch.length < USERS_PER_QUERY) return;
    after = last.name;
  }
}

interface Search {
  readonly filter: Filter;
  readonly ordering: Ordering;
  /** Only records after this position are returned. */
  readonly start: Position | undefined;
}

interface Found {
  readonly ontapUser: OntapUser;
  readonly position: Position;
}

async function* search(db: Db, { filter, ordering, start }: Search): AsyncGenerator<Found[]> {
  const afterName = start && ordering.isByName ? String(start[0]) : "";
  for await (const batch of scan(db, filter, afterName)) {
    const found = batch.map((ontapUser) => ({ ontapUser, position: ordering.positionOf(ontapUser) }));
    yield found.filter(({ position }) => !start || ordering.compare(position, start) > 0);
  }
}

/** Returns the first `limit` records in sort order. It keeps only those and one batch in memory at a time. */
async function firstInOrder(batches: AsyncIterable<Found[]>, ordering: Ordering, limit: number): Promise<Found[]> {
  let kept: Found[] = [];
  for await (const batch of batches) {
    kept = [...kept, ...batch].sort((left, right) => ordering.compare(left.position, right.position)).slice(0, limit);
    if (ordering.isByName && kept.length === limit) break;
  }
  return kept;
}

async function countAll(batches: AsyncIterable<Found[]>): Promise<number> {
  let total = 0;
  for await (const batch of batches) total += batch.length;
  return total;
}

export const LIST_ROUTE = route({
  name: "OntapListUsers",
  summary: "List users and their keys",
  method: "GET",
  path: USERS_PATH,
  needs: ["credentials:read"],
  query: fields({
    ...v.entriesFromList(COLUMN_NAMES, v.optional(text(2048))),
    ...RETURN_TIMEOUT,
    fields: v.optional(FieldList, "name"),
    max_records: v.optional(wholeNumber(1, 2 ** 31 - 1)),
    order_by: v.optional(text(256)),
    return_records: v.optional(flag(), "true"),
    start: v.optional(v.string()),
  }),
  status: 200,
  async run(call) {
    const svm = beginCall(call);
    const { db, query, request } = call;
    const ordering = new Ordering(query.order_by);
    const start = query.start === undefined ? undefined : ordering.fromCursor(query.start);
    const batches = search(db, { filter: compileFilters(query), ordering, start });
    const self = { href: request.raw.target };
    if (!query.return_records) {
      const total = await countAll(batches);
      return { num_records: Math.min(total, query.max_records ?? total), _links: { self } };
    }

    const limit = Math.min(query.max_records ?? MAX_PAGE, MAX_PAGE);
    const found = await firstInOrder(batches, ordering, limit + 1);
    const last = found.length > limit ? found[limit - 1] : undefined;
    const records = found.slice(0, limit).map(({ ontapUser }) => showRecord(svm, ontapUser, query.fields));
    const next = last && { href: targetWith(request, { start: ordering.toCursor(last.position) }) };
    return { records, num_records: records.length, _links: { self, next } };
  },
});
