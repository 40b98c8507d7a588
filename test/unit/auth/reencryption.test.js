import { expect, test } from "vitest";
import { sql } from "../../../src/db/sql.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { createDeployment, interleave } from "../../support/deployment.js";
import { UNAVAILABLE } from "../../support/outcomes.js";
import { createKey, createUser } from "../../support/provision.js";

const REENCRYPT = "/v1/s3/master-keys/reencrypt";

/** Two users' keys under m1, and a server that has m2 first. */
async function setUp() {
  const { start, sqlite, secrets } = await createDeployment();
  const old = await start();
  const users = [await createUser(old), await createUser(old)];
  const m2 = newRingEntry("m2");
  const server = await start({ BUCKETPASS_MASTER_KEYS: `${m2},${secrets.BUCKETPASS_MASTER_KEYS}` });
  const { db } = (await start({ BUCKETPASS_MASTER_KEYS: m2 })).services;
  const secretUnderM2 = async ({ accessKeyId }) => (await db.secrets.findUsable(accessKeyId))?.secret.reveal();
  return { old, server, sqlite, users, secretUnderM2 };
}

test("a key that is replaced in mid-batch stays deleted, and its successor is counted", async () => {
  const { old, server, users, secretUnderM2 } = await setUp();
  let successor;
  interleave(server, /secret_box FROM access_keys/, async () => {
    await old.admin.delete(`/v1/s3/access-keys/${users[0].key.accessKeyId}`);
    successor = await createKey(old, users[0]);
  });
  expect(await server.admin.post(REENCRYPT, {})).toEqual({ reencrypted: 1, remaining: 1 });
  expect(await server.admin.post(REENCRYPT, {})).toEqual({ reencrypted: 1, remaining: 0 });
  expect(await secretUnderM2(users[0].key)).toBeUndefined();
  for (const key of [successor, users[1].key]) expect(await secretUnderM2(key)).toBe(key.secretAccessKey);
});

test("a batch that another has overtaken changes and counts nothing", async () => {
  const { server, users, secretUnderM2 } = await setUp();
  interleave(server, /secret_box FROM access_keys/, () => server.admin.post(REENCRYPT, {}));
  expect(await server.admin.post(REENCRYPT, {})).toEqual({ reencrypted: 0, remaining: 0 });
  for (const { key } of users) expect(await secretUnderM2(key)).toBe(key.secretAccessKey);
});

test("a secret that does not open stops the batch, and is named", async () => {
  const { server, sqlite, users } = await setUp();
  const id = users[0].key.accessKeyId;
  await sqlite.batch([sql`UPDATE access_keys SET secret_box = 'damaged' WHERE id = ${id}`]);
  const message = expect.stringContaining(id);
  expect(await server.admin.call("POST", REENCRYPT, {})).toMatchObject({ ...UNAVAILABLE, message });
  await server.admin.delete(`/v1/s3/access-keys/${id}`);
  expect(await server.admin.post(REENCRYPT, {})).toEqual({ reencrypted: 1, remaining: 0 });
});
