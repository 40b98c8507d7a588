import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../../src/base/time.ts";
import { adminClient } from "../../support/admin.js";
import { expectRefusal } from "../../support/outcomes.js";
import {
  askForSession,
  createBucket,
  createKey,
  createUser,
  openSession,
  uniqueName,
} from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { waitFor, waitUntil } from "../../support/wait.js";
import {
  createKeylessUser,
  KEYS,
  keysOf,
  lifeOf,
  newPair,
  ONTAP_USERS,
  OTC_CREDENTIALS,
  pairOf,
  signs,
  useSession,
} from "./helpers.js";

const admin = adminClient(server);
const create = ({ name }, fields) => admin.call("POST", KEYS, { user: { name }, ...fields });
const regenerate = ({ accessKeyId }, fields) => admin.call("POST", `${KEYS}/${accessKeyId}/regenerate`, fields);

describe("a time to live", () => {
  test.each([
    ["P2DT6H3M10S", 2 * DAY + 6 * HOUR + 3 * MINUTE + 10 * SECOND],
    ["P3W", 21 * DAY],
    ["P1095D", 1095 * DAY],
    ["PT0S", null],
    ["0", null],
  ])("of %s is kept", async (time_to_live, life) => {
    const { json } = await create(await createKeylessUser(server), { time_to_live });
    expect([json.time_to_live, lifeOf(json)]).toEqual([time_to_live, life]);
  });

  test.each([
    ["P1095DT1S", "TimeToLiveTooLong"],
    ["P157W", "TimeToLiveTooLong"],
    ...["", "P", "P1M", "P1Y", "P1W1D", "-P1D", "PT1.5S", "90d"].map((text) => [text, "InvalidArgument"]),
  ])('of "%s" is refused', async (time_to_live, code) => {
    const user = await createKeylessUser(server);
    expect(await create(user, { time_to_live })).toMatchObject({ status: 400, code });
    expect(await keysOf(server, user)).toEqual([]);
  });

  test("ends the key's sessions no later than the key, derived ones too", async () => {
    const bucket = await createBucket(server);
    const { json } = await create(bucket.owner, { time_to_live: "PT2M" });
    const session = await openSession(bucket, pairOf(json));
    for (const { expiration } of [session, await openSession(bucket, session)]) {
      expect(expiration.getTime()).toBe(Date.parse(json.expiry_time.replace(/\.\d+/, "")));
    }
  });

  test("ends the key, which stays listed", async () => {
    const bucket = await createBucket(server);
    const { json } = await create(bucket.owner, { time_to_live: "PT1S" });
    await waitUntil(new Date(json.expiry_time));
    expect(await askForSession(bucket, pairOf(json))).toMatchObject({ status: 403, code: "InvalidAccessKeyId" });
    expect(await keysOf(server, bucket.owner)).toHaveLength(2);
  });
});

describe("a server-wide maximum", () => {
  let strict;
  let client;

  beforeAll(async () => {
    strict = await startServer({ BUCKETPASS_MAX_KEY_TTL: "P30D", BUCKETPASS_ADMIN_TOKEN: "t".repeat(32) });
    client = adminClient(strict);
  });
  afterAll(() => strict.stop());

  test.each([
    [undefined, "TimeToLiveRequired", "92406197"],
    ["PT0S", "TimeToLiveRequired", "92406197"],
    ["P30DT1S", "TimeToLiveOverMaximum", "92406196"],
  ])("refuses a time to live of %s", async (life, code, number) => {
    const { name } = await createKeylessUser(strict);
    await expectRefusal({
      faulty: () => client.call("POST", KEYS, { user: { name }, time_to_live: life }),
      sound: () => client.call("POST", KEYS, { user: { name }, time_to_live: "P30D" }),
      state: () => keysOf(strict, { name }),
      status: 400,
      code,
    });
    const viaOntap = await client.call("POST", ONTAP_USERS, { name: uniqueName("user"), key_time_to_live: life });
    expect(viaOntap).toMatchObject({ status: 400, code: number });
  });

  test("holds for a regeneration, an expiry time, and the form that cannot name a time to live", async () => {
    const user = await createKeylessUser(strict);
    const path = `${KEYS}/${(await createKey(strict, user, { time_to_live: "P1D" })).accessKeyId}/regenerate`;
    expect((await client.call("POST", path, { time_to_live: "0" })).code).toBe("TimeToLiveRequired");
    expect(lifeOf(await client.post(path))).toBe(DAY);

    const late = { name: uniqueName("user"), key_expiry_time: new Date(Date.now() + 31 * DAY).toISOString() };
    expect((await client.call("POST", ONTAP_USERS, late)).code).toBe("92406196");
    const viaOtc = await client.call("POST", OTC_CREDENTIALS, { credential: { user_id: user.id } });
    expect(viaOtc).toMatchObject({ status: 400, message: expect.stringContaining("requires a time to live") });
  });
});

describe("a key's last use", () => {
  test("is noted after a good signature, and after no other", async () => {
    const bucket = await createBucket(server);
    const forged = await createKey(server, bucket.owner);
    const lastUse = async ({ accessKeyId }) => (await admin.get(`${KEYS}/${accessKeyId}`)).last_use_time;
    expect(await lastUse(bucket.owner.key)).toBeNull();

    const before = Date.now();
    await askForSession(bucket, { ...forged, secretAccessKey: "wrong" });
    await openSession(bucket);
    expect(Date.parse(await waitFor("the last use", () => lastUse(bucket.owner.key)))).toBeGreaterThanOrEqual(before);
    expect(await lastUse(forged)).toBeNull();
  });
});

describe("regeneration", () => {
  test("ends the old key and its sessions, and leaves the user's other key alone", async () => {
    const bucket = await createBucket(server);
    const old = await createKey(server, bucket.owner, { description: "ci", time_to_live: "P7D" });
    const [doomed, spared] = [await openSession(bucket, old), await openSession(bucket)];

    const { status, json } = await regenerate(old);
    expect([status, json.description, json.time_to_live, lifeOf(json)]).toEqual([201, "ci", "P7D", 7 * DAY]);
    expect([await signs(server, old), await signs(server, pairOf(json))]).toEqual([false, true]);
    expect((await useSession(bucket, doomed)).message).toMatch(/revoked/);
    expect((await useSession(bucket, spared)).status).toBe(200);
  });

  test("takes all that a creation takes, and makes an active key", async () => {
    const old = await createKey(server, await createKeylessUser(server), { description: "ci", time_to_live: "P7D" });
    await admin.patch(`${KEYS}/${old.accessKeyId}`, { status: "inactive" });
    const pair = newPair();
    const brought = { access_key_id: pair.accessKeyId, secret_access_key: pair.secretAccessKey };
    const { json } = await regenerate(old, { ...brought, description: "", time_to_live: "0" });
    expect(json).toMatchObject({ ...brought, description: "", expiry_time: null, status: "active" });
    expect(await signs(server, pair)).toBe(true);
  });

  test.each([
    [
      "the old id",
      (key) => ({ access_key_id: key.accessKeyId, secret_access_key: "s".repeat(40) }),
      409,
      "AccessKeyAlreadyExists",
    ],
    ["half a pair", () => ({ secret_access_key: "s".repeat(40) }), 400, "IncompleteKeyPair"],
    ["too long a life", () => ({ time_to_live: "P1096D" }), 400, "TimeToLiveTooLong"],
    ["another user", () => ({ user: { name: "admin" } }), 400, "InvalidArgument"],
  ])("with %s changes nothing", async (_fault, fieldsFor, status, code) => {
    const user = await createUser(server);
    await expectRefusal({
      faulty: () => regenerate(user.key, fieldsFor(user.key)),
      sound: () => regenerate(user.key, {}),
      state: () => keysOf(server, user),
      status,
      code,
    });
  });

  test("succeeds once in a race, and the winner's key works", async () => {
    const user = await createUser(server);
    const answers = await Promise.all([1, 2, 3, 4].map(() => regenerate(user.key)));
    const [winner, ...losers] = answers.toSorted((left, right) => left.status - right.status);
    for (const { code } of losers) expect(["ConcurrentChange", "NoSuchAccessKey"]).toContain(code);
    expect(await keysOf(server, user)).toMatchObject([{ access_key_id: winner.json.access_key_id }]);
    expect(await signs(server, pairOf(winner.json))).toBe(true);
  });
});
