import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { askForSession, createBucket, createKey, createUser, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";

const KEYS = "/v1/s3/access-keys";
const admin = adminClient(server);
const keylessUser = () => admin.post("/v1/s3/users", { name: uniqueName("user") });

describe("access keys", () => {
  test("show their secret once", async () => {
    const { name } = await keylessUser();
    const { status, headers, json } = await admin.call("POST", `${KEYS}/`, { user: { name } });
    expect(status).toBe(201);
    expect(headers["cache-control"]).toBe("no-store");

    const { secret_access_key: secret, ...shown } = json;
    expect(secret).toHaveLength(40);
    expect(shown).toMatchObject({
      access_key_id: expect.stringMatching(/^AKIA[A-Z0-9]{16}$/),
      creation_time: expect.stringMatching(/^\d{4}-.*Z$/),
      owner: { name },
      status: "active",
    });
    expect(await admin.get(`${KEYS}/${shown.access_key_id}`)).toEqual(shown);
    expect((await admin.get(`${KEYS}?user=${name}`)).entries).toEqual([shown]);
    expect((await admin.get(KEYS)).entries).toContainEqual(shown);
  });

  test("sign while they are active", async () => {
    const bucket = await createBucket(server);
    const { key } = bucket.owner;
    const path = `${KEYS}/${key.accessKeyId}`;

    expect((await admin.patch(path, { status: "inactive" })).status).toBe("inactive");
    expect((await askForSession(bucket, key)).code).toBe("InvalidAccessKeyId");
    await admin.patch(path, { status: "active" });
    expect((await askForSession(bucket, key)).status).toBe(200);
    expect(await admin.call("PATCH", path, { status: "off" })).toMatchObject({ status: 400, code: "InvalidArgument" });
  });

  test("are two to a user, even in a race, until one is deleted", async () => {
    const user = await keylessUser();
    const create = () => admin.call("POST", KEYS, { user: { name: user.name } });
    const answers = await Promise.all([create(), create(), create(), create()]);
    const outcomes = answers.map(({ status, code }) => code ?? status);
    expect(outcomes.sort()).toEqual([201, 201, "AccessKeyLimitExceeded", "AccessKeyLimitExceeded"]);

    const path = `${KEYS}/${answers.find(({ status }) => status === 201).json.access_key_id}`;
    expect((await admin.call("DELETE", path)).status).toBe(204);
    expect(await admin.call("DELETE", path)).toMatchObject({ status: 404, code: "NoSuchAccessKey" });
    expect((await create()).status).toBe(201);
  });

  test("can be brought along, under an id that has never been used", async () => {
    const bucket = await createBucket(server);
    const pair = { access_key_id: randomBytes(10).toString("hex").toUpperCase(), secret_access_key: "s".repeat(40) };
    expect((await askForSession(bucket, await createKey(server, bucket.owner, pair))).status).toBe(200);

    await admin.delete(`${KEYS}/${pair.access_key_id}`);
    const again = await admin.call("POST", KEYS, { user: { name: bucket.owner.name }, ...pair });
    expect(again).toMatchObject({ status: 409, code: "AccessKeyAlreadyExists" });
  });

  test.each([
    [{ user: { name: "nobody" } }, 404, "NoSuchUser"],
    [{ user: {} }, 400, "InvalidArgument"],
    [{ user: undefined }, 400, "InvalidArgument"],
    [{ access_key_id: "AKIAALONE" }, 400, "IncompleteKeyPair"],
    [{ access_key_id: "ASIASESSIONLIKE", secret_access_key: "s".repeat(40) }, 400, "InvalidKeyIdFormat"],
  ])("are not made with %o", async (fields, status, code) => {
    const { name } = await createUser(server);
    expect(await admin.call("POST", KEYS, { user: { name }, ...fields })).toMatchObject({ status, code });
  });
});

test("a secret key that is given in place of an id reaches neither the answer nor the log", async () => {
  const secret = "aSecretKeyWithoutAnySlash0123456789abcde";
  for (const path of [secret, `${secret}/with/slashes`]) {
    const answer = await admin.call("DELETE", `/v1/s3/access-keys/${path}`);
    expect(answer.status).toBe(404);
    expect(answer.text + JSON.stringify(await server.logOf(answer))).not.toContain(secret);
  }
});
