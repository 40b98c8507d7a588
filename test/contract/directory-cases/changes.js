import { expect, test } from "vitest";
import { HOUR } from "../../../src/base/time.ts";
import { NOW } from "../../unit/fixtures.js";
import { alice, buckets, changes, clock, keys, race, refused, users } from "./fixtures.js";

export function changeCases() {
  test("every write that can take a right away enters it, in order, and is told to this process", async () => {
    const told = [];
    changes.onChange((change) => told.push(change));
    const bob = await users.create({ name: "bob" });
    const key = await keys.create(bob, {});
    await users.update(bob, { comment: "takes nothing away" });
    await keys.update(key, { description: "nor does this" });
    const logs = await buckets.create("logs", bob);
    await buckets.setPolicy(logs, "{}");
    await buckets.setOwner(logs, alice);
    await buckets.delete(logs);
    await users.update(bob, { privileges: [] });
    await users.setPolicy(bob, undefined);
    await keys.update(key, { status: "inactive" });
    await keys.delete(key);
    await users.delete(bob);

    const expected = [
      ...Array(4).fill({ subject: "bucket:logs", effect: "review" }),
      ...Array(2).fill({ subject: `user:${bob.id}`, effect: "review" }),
      ...Array(2).fill({ subject: `key:${key.id}`, effect: "cut-off" }),
      { subject: `user:${bob.id}`, effect: "cut-off" },
    ].map((notice, index) => ({ ...notice, revision: index + 1, madeAt: NOW }));
    expect(await changes.since(0)).toEqual(expected);
    expect(await changes.since(7)).toEqual(expected.slice(7));
    expect(told).toEqual(expected);
  });

  test("racing writes get revisions without a gap or a repeat, and one that fails gets none", async () => {
    await race(6, (index) => buckets.create(`logs-${index % 3}`, alice));
    await refused(users.delete(alice), "UserOwnsBuckets");
    expect((await changes.since(0)).map(({ revision }) => revision)).toEqual([1, 2, 3]);
    expect(await changes.revision()).toBe(3);
  });

  test("an entry lasts 13 hours, and its revision is not given out again", async () => {
    for (clock.time of [NOW, NOW + 1, NOW + 1 + 13 * HOUR]) await users.setPolicy(alice, undefined);
    expect((await changes.since(0)).map(({ revision }) => revision)).toEqual([2, 3]);
  });
}
