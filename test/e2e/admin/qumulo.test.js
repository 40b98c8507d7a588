import { describe, expect, test } from "vitest";
import { createKey, createUser } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { createKeylessUser, curl, KEYS, keysOf, pairOf, signs } from "./helpers.js";

const call = (target, ...options) =>
  curl(server, target, "-H", `Authorization: Bearer ${server.adminToken}`, ...options);
const post = (body) => call(`${KEYS}/`, "-H", "Content-Type: application/json", "-d", body);
const createFor = (user) => post(JSON.stringify({ user }));

/** The body as Qumulo's guide prints it, with its trailing comma. */
const GUIDE_BODY = `{
  "user": {
    "uid": "<my_username>",
    "sid": "<my_sid>",
    "auth_id": "<my_auth_id>",
  }
}`;

describe("Qumulo's calls", () => {
  test.each([
    ["<my_username>", "name"],
    ["<my_auth_id>", "id"],
  ])("create a key from the guide's body with %s filled in, and delete it", async (placeholder, field) => {
    const user = await createKeylessUser(server);
    const { status, json } = await post(GUIDE_BODY.replace(placeholder, user[field]));
    expect(status).toBe(201);
    expect(json.owner).toEqual({ auth_id: user.id, domain: "LOCAL", name: user.name, gid: null, sid: null, uid: null });
    expect(await signs(server, pairOf(json))).toBe(true);

    expect((await call(`${KEYS}/${json.access_key_id}`, "-X", "DELETE")).status).toBe(204);
    expect(await signs(server, pairOf(json))).toBe(false);
  });

  test("refuse the guide's body with nothing filled in, and keep a comma that is inside a string", async () => {
    expect((await post(GUIDE_BODY)).json.error.message).toMatch(/needs a name, uid or auth_id/);
    const { name } = await createKeylessUser(server);
    expect((await post(JSON.stringify({ user: { name }, description: '",}' }))).json.description).toBe('",}');
  });

  test.each([
    ["local:NAME", ({ name }) => ({ name: `local:${name}` })],
    ["uid", ({ name }) => ({ uid: name })],
    ["uid as local:NAME", ({ name }) => ({ uid: `local:${name}` })],
    ["auth_id:ID", ({ id }) => ({ name: `auth_id:${id}` })],
    ["an owner from an earlier answer", ({ id, name }) => ({ auth_id: id, name, domain: "LOCAL", sid: null })],
  ])("find a user by %s", async (_way, identityOf) => {
    const user = await createKeylessUser(server);
    expect((await createFor(identityOf(user))).json.owner.auth_id).toBe(user.id);
  });

  test.each([
    { sid: "S-1-1-0" },
    { uid: "SID:S-1-1-0" },
    { uid: "ad:alice" },
    { uid: "AD\\alice" },
    { domain: "ACTIVE_DIRECTORY" },
  ])("refuse %j, even beside a local name", async (identity) => {
    const user = await createKeylessUser(server);
    const { status, json } = await createFor({ name: user.name, ...identity });
    expect([status, json.error.message]).toEqual([400, expect.stringContaining("no directory service")]);
    expect(await keysOf(server, user)).toEqual([]);
  });

  test("refuse an identity whose parts name different users", async () => {
    const [one, other] = [await createKeylessUser(server), await createKeylessUser(server)];
    expect((await createFor({ uid: one.name, auth_id: other.id })).json.error.code).toBe("NoSuchUser");
  });

  test("list keys page by page, 10,000 at most", async () => {
    const user = await createUser(server);
    const ids = [user.key, await createKey(server, user)].map(({ accessKeyId }) => accessKeyId).sort();
    const first = (await call(`${KEYS}/?limit=1&user=${user.name}`)).json;
    const second = (await call(first.paging.next)).json;
    expect([...first.entries, ...second.entries].map((key) => key.access_key_id)).toEqual(ids);
    expect(second.paging.next).toBeNull();

    expect((await call(`${KEYS}/?limit=10000`)).json.entries).toContainEqual(first.entries[0]);
    expect((await call(`${KEYS}/?limit=10001`)).status).toBe(400);
  });
});
