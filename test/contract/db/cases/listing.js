import { expect, test } from "vitest";
import { checkInput } from "../../../../src/admin/input.ts";
import { LIST_ROUTE } from "../../../../src/admin/ontap/list.ts";
import { createDb } from "../../../../src/db/db.ts";
import { sql } from "../../../../src/db/sql.ts";
import { parseUnsignedRequest } from "../../../../src/s3/request.ts";
import { ringOf } from "../../../support/values.js";
import { alice, database, users } from "./helpers.js";

/** Runs ONTAP's listing, the one call that reads users together with their keys, and counts its queries. */
async function list(target) {
  let queries = 0;
  const counting = {
    query(statement) {
      queries += 1;
      return database.query(statement);
    },
  };
  const request = parseUnsignedRequest({ target, headers: new Map() });
  const answer = await LIST_ROUTE.run({
    db: createDb(counting, { masterKeys: ringOf("m1") }),
    request,
    query: checkInput(LIST_ROUTE.query, Object.fromEntries(request.parameters), "query"),
    param: () => "db2ec036-8375-11e9-99e1-0050568e3ed9",
  });
  return { ...answer, queries };
}

export function listingCases() {
  test("10,001 users with their keys take two pages and a few queries, in any order", async () => {
    await users.delete(alice);
    await database.batch([
      sql`WITH RECURSIVE numbers (n) AS (SELECT 10000 UNION ALL SELECT n + 1 FROM numbers WHERE n < 20000)
          INSERT INTO users (id, name, account, comment, privileges, created_at)
          SELECT 'ID' || n, 'user-' || n, '000000000000', '', '[]', 0 FROM numbers`,
      sql`INSERT INTO access_keys (id, user_id, slot, master_key_id, secret_box, status, description, created_at)
          SELECT 'KEY-' || name, id, 1, 'm1', '', 'active', '', 0 FROM users`,
    ]);

    const first = await list("/users?fields=access_key");
    expect(first.num_records).toBe(10_000);
    expect(first.records.filter(({ name, access_key: key }) => key !== `KEY-${name}`)).toEqual([]);
    expect(first.queries).toBeLessThanOrEqual(10);
    expect(await list(first._links.next.href)).toMatchObject({ records: [{ name: "user-20000" }], queries: 2 });

    const last = await list("/users?order_by=access_key+desc&max_records=2");
    expect(last.records.map(({ name }) => name)).toEqual(["user-20000", "user-19999"]);
    expect((await list("/users?return_records=false")).num_records).toBe(10_001);
  });
}
