import { beforeEach, expect, test } from "vitest";
import { ConstraintViolation } from "../../../../src/db/sql.ts";
import { alice, buckets, changes, grants, race, refused, users } from "./helpers.js";

export function grantCases() {
  const READ = { mode: "ReadOnly" };
  const sidsOf = ({ policy }) => JSON.parse(policy).Statement.map(({ Sid }) => Sid);
  let eve;

  beforeEach(async () => {
    await buckets.create("logs", alice);
    eve = await users.create({ name: "eve", account: "111111111111" });
  });

  test("racing grants lose nothing, in the bucket's policy or in the user's", async () => {
    await buckets.create("docs", alice);
    const pairs = [
      ["logs", "alice"],
      ["logs", "eve"],
      ["docs", "eve"],
      ["docs", "alice"],
    ];
    expect(await race(4, (index) => grants.set(...pairs[index], READ))).toEqual(["ok", "ok", "ok", "ok"]);
    for (const name of ["logs", "docs"]) {
      expect(sidsOf(await buckets.get(name)).sort()).toEqual(["Grant:alice", "Grant:eve"]);
    }
    expect(sidsOf(await users.get("eve")).sort()).toEqual(["Grant:docs", "Grant:logs"]);
  });

  test("a swap from a stale copy conflicts, and takes its whole transaction along", async () => {
    const logs = await buckets.get("logs");
    await users.setPolicy(eve, "{}");
    const writes = [buckets.preparePolicySwap(logs, "[]"), users.preparePolicySwap(eve, "[]")];
    await expect(changes.commit(...writes)).rejects.toBeInstanceOf(ConstraintViolation);
    expect([await buckets.get("logs"), (await users.get("eve")).policy]).toEqual([logs, "{}"]);
  });

  test("removing a grant removes both of its statements, and has sessions reviewed", async () => {
    await grants.set("logs", "eve", READ);
    const revision = await changes.revision();
    await grants.set("logs", "eve", undefined);
    expect([(await buckets.get("logs")).policy, (await users.get("eve")).policy]).toEqual([undefined, undefined]);
    expect((await changes.since(revision)).map(({ subject }) => subject)).toEqual(["bucket:logs", `user:${eve.id}`]);
    await refused(grants.set("logs", "eve", undefined), "NoSuchGrant");
  });
}
