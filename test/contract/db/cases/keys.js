import { expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../../src/base/time.ts";
import { NOW, ringOf } from "../../../support/values.js";
import { ALL, alice, changes, clock, dbWith, keys, PAIR, race, refused, secrets, users } from "./helpers.js";

export function keyCases() {
  test("a user has two keys at most, under races too, and a deleted one frees its slot", async () => {
    const outcomes = await race(6, () => keys.create(alice, {}));
    expect(outcomes).toEqual([...Array(4).fill("AccessKeyLimitExceeded"), "ok", "ok"]);
    const [first, second] = await keys.ofUser(alice);
    await keys.delete(first);
    const { secret, ...third } = await keys.create(alice, { description: "third" });
    expect(await keys.ofUser(alice)).toEqual([third, second]);
  });

  test("an id is never used again, and a refused order does not use one up", async () => {
    const bob = await users.create({ name: "bob" });
    await race(2, () => keys.create(bob, {}));
    await refused(keys.create(bob, PAIR), "AccessKeyLimitExceeded");
    expect(await race(2, () => keys.create(alice, PAIR))).toEqual(["AccessKeyAlreadyExists", "ok"]);
    await users.delete(alice);
    await refused(keys.create(await users.create({ name: "alice" }), PAIR), "AccessKeyAlreadyExists");
  });

  test("a replacement that fails leaves the old key and its sessions alone", async () => {
    const old = await keys.create(alice, PAIR);
    await refused(keys.createInSlot(alice, 1, PAIR, keys.prepareDeletion(old)), "AccessKeyAlreadyExists");
    expect(await secrets.findUsable(old.id)).toBeDefined();
    expect(await changes.since(0)).toEqual([]);
  });

  test("a regenerated key has the old one's slot, description and time to live, counted anew", async () => {
    const first = await keys.create(alice, {});
    const old = await keys.create(alice, { description: "ci", timeToLive: "P1D" });
    await keys.delete(first);
    clock.time += HOUR;
    const { secret, ...key } = await keys.regenerate(old, {});
    expect(key).toMatchObject({ slot: 2, description: "ci", timeToLive: "P1D", expiresAt: NOW + HOUR + DAY });
    expect(await keys.ofUser(alice)).toEqual([key]);
    expect(await changes.since(1)).toMatchObject([{ subject: `key:${old.id}`, effect: "cut-off" }]);
  });

  test("an inherited life is cut short where one that was asked for is refused, and never becomes endless", async () => {
    const limit = { notAfter: NOW + HOUR };
    const old = await keys.create(alice, { timeToLive: "PT0S" });
    await refused(keys.regenerate(old, { ...limit, timeToLive: "P1D" }), "AccessDenied");
    const cut = await keys.regenerate(old, limit);
    expect(cut).toMatchObject({ timeToLive: undefined, expiresAt: NOW + HOUR });
    clock.time += MINUTE;
    expect(await keys.regenerate(cut, {})).toMatchObject({ expiresAt: NOW + MINUTE + HOUR });
  });

  test("of racing regenerations one wins, and a deletion that comes too late says so", async () => {
    const old = await keys.create(alice, {});
    expect(await race(3, () => keys.regenerate(old, {}))).toEqual(["ConcurrentChange", "ConcurrentChange", "ok"]);
    await refused(keys.delete(old), "NoSuchAccessKey");
    expect(await keys.ofUser(alice)).toHaveLength(1);
  });

  test.each([
    ["deleted", (key) => keys.delete(key)],
    ["deactivated", (key) => keys.update(key, { status: "inactive" })],
  ])("a key that was %s since it was read is not regenerated, and nothing goes along", async (_change, change) => {
    const old = await keys.create(alice, {});
    await change(old);
    const before = await keys.ofUser(alice);
    await refused(keys.regenerate(old, {}, users.prepareUpdate(alice, { comment: "new" })), "ConcurrentChange");
    expect([await keys.ofUser(alice), await users.get("alice")]).toEqual([before, alice]);
  });

  test("a key is usable while it is active and has not expired", async () => {
    const key = await keys.create(alice, { timeToLive: "PT1H" });
    await keys.update(key, { status: "inactive" });
    expect(await keys.update(key, { description: "paused" })).toMatchObject({ status: "inactive" });
    expect(await secrets.findUsable(key.id)).toBeUndefined();
    await keys.update(key, { status: "active" });
    clock.time += HOUR - 1;
    expect(await secrets.findUsable(key.id)).toMatchObject({ key: { owner: alice }, revision: 1 });
    clock.time += 1;
    expect(await secrets.findUsable(key.id)).toBeUndefined();
  });

  test.each([
    [{ accessKeyId: PAIR.accessKeyId }, "IncompleteKeyPair"],
    [{ ...PAIR, accessKeyId: "ASIAIMPORTED" }, "InvalidKeyIdFormat"],
    [{ ...PAIR, secretAccessKey: "short" }, "InvalidArgument"],
    [{}, "TimeToLiveRequired"],
    [{ timeToLive: "P2D" }, "TimeToLiveOverMaximum"],
    [{ timeToLive: "P1096D" }, "TimeToLiveTooLong"],
    [{ timeToLive: "P1D", notAfter: NOW + HOUR }, "AccessDenied"],
  ])("where keys may live a day, the order %j gets %s", async (order, code) => {
    await refused(dbWith(ringOf("m1"), { text: "P1D", milliseconds: DAY }).keys.create(alice, order), code);
    expect(await keys.list(ALL)).toEqual([]);
  });

  test("a use is noted off the request's path, once a minute at most", async () => {
    const key = await keys.create(alice, {});
    const deferred = [];
    for (clock.time of [NOW, NOW + MINUTE - 1, NOW + MINUTE]) secrets.noteUse(key, (work) => deferred.push(work));
    expect(deferred).toHaveLength(2);
    expect((await keys.get(key.id)).lastUsedAt).toBeUndefined();
    for (const work of deferred) await work();
    expect((await keys.get(key.id)).lastUsedAt).toBe(NOW + MINUTE);
  });
}
