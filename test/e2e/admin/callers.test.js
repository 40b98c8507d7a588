import { describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { DENIED, expectRefusal } from "../../support/outcomes.js";
import { createKey, createUser, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { createKeylessUser, curl, KEYS, keysOf, ONTAP_USERS, OTC_CREDENTIALS, pairOf } from "./helpers.js";

const admin = adminClient(server);

describe.each([
  ["as Bearer", (token) => ["-H", `Authorization: Bearer ${token}`]],
  ["as X-Auth-Token", (token) => ["-H", `X-Auth-Token: ${token}`]],
  ["as the Basic password", (token) => ["--user", `anyone:${token}`]],
])("the admin token %s", (_way, optionsFor) => {
  test.each([
    [KEYS, ({ name }) => ({ user: { name } })],
    [OTC_CREDENTIALS, ({ id }) => ({ credential: { user_id: id } })],
    [ONTAP_USERS, () => ({ name: uniqueName("user") })],
  ])("opens %s, and a wrong one does not", async (target, bodyFor) => {
    const body = JSON.stringify(bodyFor(await createKeylessUser(server)));
    const post = (token) => curl(server, target, ...optionsFor(token), "-d", body);
    const challenge = { "www-authenticate": expect.stringMatching(/^Bearer/) };
    expect(await post(`${server.adminToken}x`)).toMatchObject({ status: 401, headers: challenge });
    expect((await post(server.adminToken)).status).toBe(201);
  });
});

test("curl signs an admin call with a long-lived key", async () => {
  const { name, key } = await createUser(server, { privileges: ["credentials:self"] });
  const signing = ["--aws-sigv4", "aws:amz:us-east-1:s3", "--user", `${key.accessKeyId}:${key.secretAccessKey}`];
  const answer = await curl(server, `${KEYS}/`, ...signing, "-d", JSON.stringify({ user: { name } }));
  expect(answer).toMatchObject({ status: 201, json: { owner: { name } } });
});

describe("privileges", () => {
  const keyPath = ({ key }) => `${KEYS}/${key.accessKeyId}`;
  const READS = [
    (user) => ["GET", `${KEYS}?user=${user.name}`],
    (user) => ["GET", keyPath(user)],
    (user) => ["GET", `${ONTAP_USERS}/${user.name}`],
  ];
  const WRITES = [
    (user) => ["POST", KEYS, { user: { name: user.name } }],
    (user) => ["PATCH", keyPath(user), { status: "inactive" }],
    (user) => ["POST", `${keyPath(user)}/regenerate`],
    (user) => ["DELETE", keyPath(user)],
    (user) => ["POST", OTC_CREDENTIALS, { credential: { user_id: user.id } }],
    (user) => ["PATCH", `${ONTAP_USERS}/${user.name}?regenerate_keys=true`, {}],
    (user) => ["PATCH", `${ONTAP_USERS}/${user.name}?delete_keys=true`, {}],
  ];
  const LISTS = [() => ["GET", `${KEYS}?limit=1`], () => ["GET", `${ONTAP_USERS}?max_records=1`]];
  const USER_CHANGES = [
    () => ["POST", ONTAP_USERS, { name: uniqueName("user") }],
    (user) => ["PATCH", `${ONTAP_USERS}/${user.name}`, { comment: "new" }],
    (user) => ["DELETE", `${ONTAP_USERS}/${user.name}`],
    (user) => ["PATCH", `/v1/s3/users/${user.name}`, { privileges: ["admin"] }],
  ];
  const RIGHTS = {
    "list all": [LISTS, "other"],
    "read others": [READS, "other"],
    "write others": [WRITES, "other"],
    "read own": [READS, "own"],
    "write own": [WRITES, "own"],
    "change users": [USER_CHANGES, "own"],
  };

  describe.each([
    ["credentials:read", ["list all", "read others", "read own"]],
    ["credentials:write", ["write others", "read own", "write own"]],
    ["credentials:self", ["read own", "write own"]],
    ["admin", Object.keys(RIGHTS)],
  ])("%s", (privilege, held) => {
    test.each(Object.keys(RIGHTS).map((right) => [held.includes(right) ? "may" : "may not", right]))(
      "%s %s, in every wire form",
      async (verdict, right) => {
        const [calls, whose] = RIGHTS[right];
        for (const callFor of calls) {
          const caller = await createUser(server, { privileges: [privilege] });
          const call = callFor(whose === "own" ? caller : await createUser(server));
          const { status } = await adminClient(server, caller.key).call(...call);
          expect(verdict === "may" ? [200, 201, 204] : [403], call.join(" ")).toContain(status);
        }
      },
    );
  });
});

describe("credentials:self", () => {
  /** A user whose only key, in the first slot, expires in an hour. */
  async function createSelfManager() {
    const user = await createKeylessUser(server, { privileges: ["credentials:self"] });
    const first = await admin.post(KEYS, { user: { name: user.name }, time_to_live: "PT1H" });
    const client = adminClient(server, pairOf(first));
    return { user, first, client, state: () => keysOf(server, user) };
  }

  describe.each([
    ["creation", ({ user }, life) => ["POST", KEYS, { user: { name: user.name }, time_to_live: life }]],
    [
      "regeneration",
      ({ first }, life) => ["POST", `${KEYS}/${first.access_key_id}/regenerate`, { time_to_live: life }],
    ],
    [
      "ONTAP's regeneration",
      ({ user }, life) => ["PATCH", `${ONTAP_USERS}/${user.name}?regenerate_keys=true`, { key_time_to_live: life }],
    ],
  ])("through %s", (_way, callFor) => {
    test.each(["PT2H", "PT0S"])("cannot outlive the signing key by asking for %s", async (life) => {
      const self = await createSelfManager();
      await expectRefusal({
        faulty: () => self.client.call(...callFor(self, life)),
        sound: () => self.client.call(...callFor(self, "PT10M")),
        state: self.state,
        status: 403,
        code: expect.any(String),
        message: /cannot outlive/,
      });
    });

    test("ends with the signing key if nothing is asked", async () => {
      const self = await createSelfManager();
      expect((await self.client.call(...callFor(self, undefined))).status).toBeLessThan(300);
      expect(new Set((await self.state()).map((key) => key.expiry_time))).toEqual(new Set([self.first.expiry_time]));
    });
  });

  test("gets no later expiry by way of another form, an expiry time, or a key that never expires", async () => {
    const { user, first, client } = await createSelfManager();
    const { credential } = await client.post(OTC_CREDENTIALS, { credential: { user_id: user.name } });
    expect((await admin.get(`${KEYS}/${credential.access}`)).expiry_time).toBe(first.expiry_time);

    const endless = await admin.post(`${KEYS}/${credential.access}/regenerate`, { time_to_live: "0" });
    expect((await client.post(`${KEYS}/${endless.access_key_id}/regenerate`)).expiry_time).toBe(first.expiry_time);

    const later = { key_expiry_time: new Date(Date.parse(first.expiry_time) + 1).toISOString() };
    expect((await client.call("PATCH", `${ONTAP_USERS}/${user.name}?regenerate_keys=true`, later)).status).toBe(403);
  });

  test("never reactivates a key, not even by regenerating it", async () => {
    const user = await createUser(server, { privileges: ["credentials:self"] });
    const client = adminClient(server, await createKey(server, user));
    const path = `${KEYS}/${user.key.accessKeyId}`;
    await client.patch(path, { status: "inactive" });
    const before = await keysOf(server, user);

    expect(await client.call("PATCH", path, { status: "active" })).toMatchObject(DENIED);
    expect(await client.call("POST", `${path}/regenerate`)).toMatchObject(DENIED);
    expect((await client.call("PATCH", `${ONTAP_USERS}/${user.name}?regenerate_keys=true`)).code).toBe("92406096");
    expect(await keysOf(server, user)).toEqual(before);
  });

  test("does not learn which other users and keys exist", async () => {
    const { user, client } = await createSelfManager();
    const absent = { name: uniqueName("absent"), key: { accessKeyId: "AKIAABSENT" } };
    const other = await createUser(server);
    const probes = [
      ({ name }) => ["GET", `${KEYS}?user=${name}`],
      ({ key }) => ["GET", `${KEYS}/${key.accessKeyId}`],
      ({ key }) => ["DELETE", `${KEYS}/${key.accessKeyId}`],
      ({ name }) => ["POST", KEYS, { user: { name: user.name, uid: name } }],
      ({ name }) => ["POST", OTC_CREDENTIALS, { credential: { user_id: name } }],
      ({ name }) => ["GET", `${ONTAP_USERS}/${name}`],
    ];
    for (const probe of probes) {
      const { message } = await client.call(...probe(other));
      expect(await client.call(...probe(absent))).toMatchObject({ status: 403, message });
    }
  });
});

test("a successor of a key that signs for itself ends no later than that key", async () => {
  const user = await createUser(server, { privileges: ["credentials:self"] });
  await admin.delete(`${KEYS}/${user.key.accessKeyId}`);
  const key = await createKey(server, user, { time_to_live: "P30D", description: "CI" });
  const old = await admin.get(`${KEYS}/${key.accessKeyId}`);
  const successor = await adminClient(server, key).post(`${KEYS}/${key.accessKeyId}/successor`);
  expect(successor).toMatchObject({ description: "CI", expiry_time: old.expiry_time });
});
