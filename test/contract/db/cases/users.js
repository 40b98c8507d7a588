import { expect, test } from "vitest";
import { sql } from "../../../../src/db/sql.ts";
import { ALL, alice, buckets, changes, database, keys, namesOf, race, refused, secrets, users } from "./helpers.js";

export function userCases() {
  test("a user comes back as made, by the exact name only", async () => {
    const bob = await users.create({ name: "Bob", account: "000000000042", comment: "é", privileges: ["admin"] });
    expect(await users.get("Bob")).toEqual(bob);
    for (const name of ["bob", "B%", "Bob\0x"]) await refused(users.get(name), "NoSuchUser");
  });

  test("of racing calls for one name, one wins", async () => {
    expect(await race(3, () => users.create({ name: "bob" }))).toEqual([
      "UserAlreadyExists",
      "UserAlreadyExists",
      "ok",
    ]);
  });

  test("a bad name, or text that would not come back whole, is not stored", async () => {
    for (const name of ["", "..", "a/b", "a b", "a".repeat(65)])
      await refused(users.create({ name }), "InvalidUserName");
    await refused(users.update(alice, { comment: "a\0b" }), "InvalidArgument", "NUL");
    expect(await users.list(ALL)).toEqual([alice]);
  });

  test("lists come in pages, and look-ups take more names than D1 can bind", async () => {
    const names = Array.from({ length: 120 }, (_, index) => `user-${100 + index}`);
    await changes.commit(...names.map((name) => users.prepare({ name }).write));
    expect(namesOf(await users.list({ after: "user-100", limit: 2 }))).toEqual(["user-101", "user-102"]);
    expect(namesOf(await users.findByNames([...names, "nobody"])).sort()).toEqual(names);
  });

  test("lists are in byte order, from any cursor", async () => {
    for (const name of ["a_b", "Zoe", "a-c", "ab", "a.b", "Bob", "_x"]) await users.create({ name });
    expect(namesOf(await users.list(ALL))).toEqual(["Bob", "Zoe", "_x", "a-c", "a.b", "a_b", "ab", "alice"]);
    expect(namesOf(await users.list({ after: "Zoe", limit: 2 }))).toEqual(["_x", "a-c"]);
    expect(namesOf(await users.list({ after: "ab\0", limit: 2 }))).toEqual(["alice"]);
  });

  test("an edit from a stale copy changes only the fields that it names", async () => {
    const admin = await users.update(alice, { privileges: ["admin"] });
    await users.update(admin, { privileges: [] });
    expect(await users.update(admin, { comment: "new" })).toEqual({ ...alice, comment: "new" });
  });

  test("a user made again under an old name is someone else", async () => {
    const key = await keys.create(alice, {});
    await users.setPolicy(alice, "{}");
    await users.delete(alice);
    const again = await users.create({ name: "alice" });
    expect(again.id).not.toBe(alice.id);
    expect([await secrets.findUsable(key.id), await database.query(sql`SELECT id FROM access_keys`)]).toEqual([
      undefined,
      [],
    ]);

    await refused(users.update(alice, { privileges: ["admin"] }), "NoSuchUser");
    await refused(users.setPolicy(alice, "{}"), "NoSuchUser");
    await refused(keys.create(alice, {}), "NoSuchUser");
    await refused(buckets.create("logs", alice), "NoSuchUser");
    await users.delete(alice);
    expect(await users.get("alice")).toEqual(again);
  });
}
