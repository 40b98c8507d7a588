import { beforeEach, describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/time.ts";
import { ConstraintViolation, sql } from "../../src/directory/database.ts";
import { createDirectory } from "../../src/directory/directory.ts";
import { MIGRATIONS, migrate, migratedOnFirstUse } from "../../src/directory/migrations.ts";
import { policyToShow, policyToStore } from "../../src/directory/policies.ts";
import { NOW, refusal, ringOf } from "../unit/fixtures.js";

const ALL = { after: "", limit: 1000 };
const PAIR = { accessKeyId: "IMPORTEDKEY1", secretAccessKey: "a-secret-that-was-imported" };

let database;
let time;
let users, keys, secrets, buckets, changes;
let alice;

const directoryWith = (masterKeys, maximumKeyLife) =>
  createDirectory(database, { masterKeys, maximumKeyLife, now: () => time });
const refused = (call, code, text) => expect(call).rejects.toMatchObject(refusal(code, text));
const namesOf = (rows) => rows.map(({ name }) => name);

/** Starts calls at once, and gives "ok" or the error's code for each, sorted. */
async function race(count, call) {
  const results = await Promise.allSettled(Array.from({ length: count }, (_, index) => call(index)));
  return results.map(({ status, reason }) => (status === "fulfilled" ? "ok" : reason.code)).sort();
}

/** Registers what the directory must do on every database. `emptyDatabase` gives one without tables for each case. */
export function directoryContract(emptyDatabase) {
  describe("Directory contract", () => {
    beforeEach(async () => {
      database = await emptyDatabase();
    });
    describe("migrations", migrationCases);
    describe("batches", batchCases);

    describe("with a schema", () => {
      beforeEach(async () => {
        await migrate(database);
        time = NOW;
        ({ users, keys, secrets, buckets, changes } = directoryWith(ringOf("m1")));
        alice = await users.create({ name: "alice" });
      });
      describe("users", userCases);
      describe("keys", keyCases);
      describe("secrets", secretCases);
      describe("buckets and policies", bucketCases);
      describe("the change log", changeCases);
    });
  });
}

function migrationCases() {
  const later = [
    ...MIGRATIONS,
    [sql`ALTER TABLE revision ADD COLUMN note TEXT`, sql`UPDATE revision SET value = value + 1`],
  ];
  const revisions = () => database.query(sql`SELECT value FROM revision`);

  test("a second run changes nothing, and a later version is applied once", async () => {
    await migrate(database);
    await database.batch([sql`UPDATE revision SET value = 7`]);
    await migrate(database);
    expect(await revisions()).toEqual([{ value: 7 }]);
    await migrate(database, later);
    await migrate(database, later);
    expect(await revisions()).toEqual([{ value: 8 }]);
  });

  test("concurrent runs all succeed, and apply each version once", async () => {
    expect(await race(4, () => migrate(database, later))).toEqual(["ok", "ok", "ok", "ok"]);
    expect(await revisions()).toEqual([{ value: 1 }]);
  });

  test("a version that fails leaves nothing, and is not taken for done", async () => {
    const broken = [...MIGRATIONS, [...later.at(-1), sql`INSERT INTO revision (id, value) VALUES (1, 0)`]];
    await expect(migrate(database, broken)).rejects.toBeInstanceOf(ConstraintViolation);
    await migrate(database, later);
    expect(await revisions()).toEqual([{ value: 1 }]);
  });

  test("a newer database is refused, at the start or at first use", async () => {
    await migrate(database, later);
    await expect(migrate(database)).rejects.toMatchObject({ name: "StartupError" });
    await refused(migratedOnFirstUse(database).query(sql`SELECT 1`), "ServiceUnavailable", "Upgrade bucketpass");
  });

  test("first use migrates", async () => {
    expect(await migratedOnFirstUse(database).query(sql`SELECT value FROM revision`)).toEqual([{ value: 0 }]);
  });
}

function batchCases() {
  const insert = (name, size = null) => sql`INSERT INTO things VALUES (${name}, ${size})`;
  const everything = sql`SELECT * FROM things ORDER BY name`;
  beforeEach(() => database.batch([sql`CREATE TABLE things (name TEXT PRIMARY KEY, size BIGINT)`]));

  test("each statement gives its rows, and values come back as they went in", async () => {
    const name = "é😀'); DROP TABLE things; -- ?";
    expect(await database.batch([insert("007"), insert(name, 2 ** 53 - 1), everything])).toEqual([
      [],
      [],
      [
        { name: "007", size: null },
        { name, size: 2 ** 53 - 1 },
      ],
    ]);
  });

  test("a conflict undoes the whole batch, and the statement that failed runs again with new values", async () => {
    await expect(database.batch([insert("a"), insert("b"), insert("a")])).rejects.toBeInstanceOf(ConstraintViolation);
    await database.batch([insert("c", 1)]);
    expect(await database.query(everything)).toEqual([{ name: "c", size: 1 }]);
  });

  test("any other fault undoes it too, and is a 503", async () => {
    await refused(database.batch([insert("a"), sql`SELECT * FROM nowhere`]), "ServiceUnavailable");
    await refused(database.query(sql`SELECT * FROM nowhere`), "ServiceUnavailable");
    expect(await database.query(everything)).toEqual([]);
  });
}

function userCases() {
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

function keyCases() {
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

  test("a key is usable while it is active and has not expired", async () => {
    const key = await keys.create(alice, { timeToLive: "PT1H" });
    await keys.update(key, { status: "inactive" });
    expect(await keys.update(key, { description: "paused" })).toMatchObject({ status: "inactive" });
    expect(await secrets.findUsable(key.id)).toBeUndefined();
    await keys.update(key, { status: "active" });
    time += HOUR - 1;
    expect(await secrets.findUsable(key.id)).toMatchObject({ key: { owner: alice }, revision: 1 });
    time += 1;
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
    await refused(directoryWith(ringOf("m1"), { text: "P1D", milliseconds: DAY }).keys.create(alice, order), code);
    expect(await keys.list(ALL)).toEqual([]);
  });

  test("a use is noted off the request's path, once a minute at most", async () => {
    const key = await keys.create(alice, {});
    const deferred = [];
    for (time of [NOW, NOW + MINUTE - 1, NOW + MINUTE]) secrets.noteUse(key, (work) => deferred.push(work));
    expect(deferred).toHaveLength(2);
    expect((await keys.get(key.id)).lastUsedAt).toBeUndefined();
    for (const work of deferred) await work();
    expect((await keys.get(key.id)).lastUsedAt).toBe(NOW + MINUTE);
  });
}

function secretCases() {
  const revealed = async (from, id) => (await from.findUsable(id)).secret.reveal();
  beforeEach(() => keys.create(alice, PAIR));

  test("a secret is encrypted at rest, and no listing has it", async () => {
    const [row] = await database.query(sql`SELECT * FROM access_keys`);
    expect(JSON.stringify(row) + Buffer.from(row.secret_box, "base64url")).not.toContain(PAIR.secretAccessKey);
    expect(await keys.list(ALL, alice)).toEqual([expect.not.objectContaining({ secret: expect.anything() })]);
    expect(await revealed(secrets, PAIR.accessKeyId)).toBe(PAIR.secretAccessKey);
  });

  test("it does not open in another key's row, or for another user", async () => {
    const other = await keys.create(alice, {});
    const bob = await users.create({ name: "bob" });
    await database.batch([
      sql`UPDATE access_keys SET secret_box = (SELECT secret_box FROM access_keys WHERE slot = 1) WHERE slot = 2`,
      sql`UPDATE access_keys SET user_id = ${bob.id} WHERE slot = 1`,
    ]);
    for (const id of [other.id, PAIR.accessKeyId]) await refused(secrets.findUsable(id), "ServiceUnavailable");
  });

  test("it survives a rotation of the master keys, and a ring that lacks its key stops the start", async () => {
    const rotated = directoryWith(ringOf("m2", "m1"));
    await rotated.keys.create(alice, {});
    await rotated.secrets.checkMasterKeys();
    expect(await revealed(rotated.secrets, PAIR.accessKeyId)).toBe(PAIR.secretAccessKey);
    await expect(secrets.checkMasterKeys()).rejects.toThrow('BUCKETPASS_MASTER_KEYS lacks the key "m2"');
    await expect(directoryWith(ringOf("m2")).secrets.checkMasterKeys()).rejects.toThrow('lacks the key "m1"');
  });
}

function bucketCases() {
  const allowing = (AWS) => ({
    Version: "2012-10-17",
    Statement: [{ Effect: "Allow", Principal: { AWS }, Action: "s3express:CreateSession", Resource: "*" }],
  });

  test("a bucket comes back as made, and of racing calls for one name, one wins", async () => {
    const logs = await buckets.create("logs", alice);
    expect(await buckets.get("logs")).toEqual({ ...logs, owner: { id: alice.id, name: "alice" } });
    expect(await race(2, () => buckets.create("docs", alice))).toEqual(["BucketAlreadyExists", "ok"]);
    await refused(buckets.create("Logs", alice), "InvalidBucketName");
    expect(namesOf(await buckets.list(ALL))).toEqual(["docs", "logs"]);
    expect(namesOf(await buckets.list({ after: "docs", limit: 1 }))).toEqual(["logs"]);
  });

  test("a bucket made again under an old name has another id and location, and no policy", async () => {
    const old = await buckets.create("logs", alice);
    await buckets.setPolicy(old, "{}");
    await buckets.delete(old);
    await refused(buckets.get("logs"), "NoSuchBucket");
    const again = await buckets.create("logs", alice);
    expect(again.location).not.toEqual(old.location);
    await refused(buckets.setPolicy(old, "{}"), "NoSuchBucket");
    await buckets.delete(old);
    expect(await buckets.get("logs")).toMatchObject({ id: again.id, policy: undefined });
  });

  test("an owner cannot be deleted until the bucket has another in its account", async () => {
    const logs = await buckets.create("logs", alice);
    await refused(users.delete(alice), "UserOwnsBuckets");
    await refused(
      buckets.setOwner(logs, await users.create({ name: "eve", account: "111111111111" })),
      "InvalidArgument",
    );
    await buckets.setOwner(logs, await users.create({ name: "bob" }));
    await users.delete(alice);
    await refused(buckets.setOwner(logs, alice), "NoSuchUser");
    expect((await buckets.get("logs")).owner.name).toBe("bob");
  });

  test("a policy is bound to a user's id, so a new user of that name inherits nothing", async () => {
    const bob = await users.create({ name: "bob" });
    const document = allowing("arn:aws:iam::000000000000:user/bob");
    await buckets.setPolicy(await buckets.create("logs", alice), await policyToStore(document, "bucket", users));
    const { policy } = await buckets.get("logs");
    expect(JSON.parse(policy)).toEqual(allowing(`AIDA${bob.id}`));
    expect(await policyToShow(policy, users)).toEqual(document);

    await users.delete(bob);
    await users.create({ name: "bob" });
    expect(await policyToShow(policy, users)).toEqual(allowing(`AIDA${bob.id}`));
  });

  test.each([
    ["names nobody", allowing("arn:aws:iam::000000000000:user/nobody"), "There is no user"],
    ["names a user in the wrong account", allowing("arn:aws:iam::111111111111:user/alice"), "There is no user"],
    ["is over 20 KiB", allowing(Array(1500).fill("000000000000")), "20480 bytes"],
  ])("a policy that %s is refused", async (_fault, document, why) => {
    await refused(policyToStore(document, "bucket", users), "MalformedPolicy", why);
  });
}

function changeCases() {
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
    for (time of [NOW, NOW + 1, NOW + 1 + 13 * HOUR]) await users.setPolicy(alice, undefined);
    expect((await changes.since(0)).map(({ revision }) => revision)).toEqual([2, 3]);
  });
}
