import { describe, expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../src/base/time.ts";
import { adminClient, adminRequest } from "../../support/admin.js";
import { advance, createDeployment } from "../../support/deployment.js";
import { send } from "../../support/http.js";
import { DENIED, OK } from "../../support/outcomes.js";
import { createBucket, createUser, policyOf, statement } from "../../support/provision.js";
import { sign } from "../../support/signing.js";

/** An admin's calls are signed for one server, and can be sent to another process behind the same address. */
async function setUp() {
  const { start } = await createDeployment();
  const [server, other] = [await start(), await start()];
  const [{ key }, user] = [await createUser(server, { privileges: ["admin"] }), await createUser(server)];
  const signed = (method, target, json, date) =>
    sign(server, key, adminRequest(method, target, json), { service: "s3", date });
  return { server, other, key, user, signed, keyPath: `/v1/s3/access-keys/${user.key.accessKeyId}` };
}

describe("an activation does not undo a later deactivation", () => {
  const [ACTIVE, INACTIVE] = [{ status: "active" }, { status: "inactive" }];

  test.each([
    ["when it is replayed in the same second", 0],
    ["when its signer's clock is ahead", 10 * MINUTE],
  ])("%s", async (_case, ahead) => {
    const { server, other, signed, keyPath } = await setUp();
    const activation = await signed("PATCH", keyPath, ACTIVE, new Date(Date.now() + ahead));
    expect(await send(server, activation)).toMatchObject(OK);
    await server.admin.patch(keyPath, INACTIVE);
    expect(await send(other, activation)).toMatchObject(DENIED);
    expect(await server.admin.get(keyPath)).toMatchObject(INACTIVE);
  });

  test.each([
    ["when it was kept back", "PATCH", "", ACTIVE],
    ["when it is a call to regenerate", "POST", "/regenerate", {}],
  ])("%s", async (_case, method, suffix, json) => {
    const { server, key, signed, keyPath } = await setUp();
    const keptBack = await signed(method, keyPath + suffix, json);
    advance(SECOND);
    await server.admin.patch(keyPath, INACTIVE);
    expect(await send(server, keptBack)).toMatchObject({
      ...DENIED,
      message: expect.stringContaining("deactivated after"),
    });
    expect(await server.admin.get(keyPath)).toMatchObject(INACTIVE);
    expect((await adminClient(server, key).call(method, keyPath + suffix, json)).json).toMatchObject(ACTIVE);
  });
});

test("a replay brings back no privilege, grant, policy or key that was taken away", async () => {
  const { server, other, user, signed } = await setUp();
  const bucket = await createBucket(server);
  const [userPath, grantPath] = [`/v1/s3/users/${user.name}`, `/v1/s3/buckets/${bucket.name}/grants/${user.name}`];
  const open = policyOf(statement(bucket, { Principal: "*" }));
  const calls = [
    await signed("PATCH", userPath, { privileges: ["admin"] }),
    await signed("PUT", `/${bucket.name}?policy`, open),
    await signed("PUT", grantPath, { mode: "ReadWrite" }),
    await signed("POST", "/v1/s3/access-keys", { user: { name: user.name } }),
  ];
  const answers = [];
  for (const call of calls) answers.push(await send(server, call));
  expect(answers.map(({ status }) => status)).toEqual([200, 204, 200, 201]);

  await server.admin.patch(userPath, { privileges: [] });
  await server.admin.delete(`/v1/s3/buckets/${bucket.name}/policy`);
  await server.admin.delete(`/v1/s3/access-keys/${answers[3].json.access_key_id}`);
  advance(2 * SECOND);
  for (const call of calls) expect(await send(other, call), call.target).toMatchObject(DENIED);
  expect(await server.admin.get(userPath)).toMatchObject({ privileges: [] });
  expect(await server.admin.call("GET", `/v1/s3/buckets/${bucket.name}/policy`)).toMatchObject({ status: 404 });
  expect((await server.admin.get(`/v1/s3/access-keys?user=${user.name}`)).entries).toHaveLength(1);
});

test("the same call may be made again within its second, and later as long as it changes nothing", async () => {
  const { server, user, signed } = await setUp();
  const path = `/v1/s3/users/${user.name}`;
  const promotion = await signed("PATCH", path, { privileges: ["admin"] });
  expect(await send(server, promotion)).toMatchObject(OK);
  await server.admin.patch(path, { privileges: [] });
  expect(await send(server, promotion)).toMatchObject(OK);
  advance(MINUTE);
  expect(await send(server, promotion)).toMatchObject(OK);
});
