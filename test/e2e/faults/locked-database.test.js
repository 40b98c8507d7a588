import { join } from "node:path";
import { DatabaseSync } from "@photostructure/sqlite";
import { expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { askForSession, createBucket, openSession } from "../../support/provision.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { sendSigned } from "../../support/signing.js";
import { noise } from "../../support/stores.js";

const OLD = Buffer.from(noise(100_000));
const onNode = test.runIf(RUNTIME === "node");

onNode("another process's write locks refuse each write and no read, until they go", async ({ onTestFinished }) => {
  const server = await startServer();
  onTestFinished(server.stop);
  const bucket = await createBucket(server);
  const session = await openSession(bucket);
  await bucket.put("old", OLD);
  const call = (method, rest, body) => sendSigned(server, session, { method, target: `/${bucket.name}${rest}`, body });
  const editKey = (edit) =>
    adminClient(server).call("PATCH", `/v1/s3/access-keys/${bucket.owner.key.accessKeyId}`, edit);
  const writeObjects = () =>
    Promise.all([
      call("PUT", "/old", "small"),
      call("PUT", "/old", Buffer.alloc(40_000)),
      call("POST", "/old?uploads"),
      call("DELETE", "/old"),
    ]);

  const paths = ["directory.db", "objects/index.sqlite"].map((name) => join(server.dataDir, name));
  const holders = paths.map((path) => new DatabaseSync(path, { timeout: 30_000 }));
  for (const holder of holders) holder.exec("BEGIN IMMEDIATE");

  const [keyChange, writes] = await Promise.all([editKey({ status: "inactive" }), writeObjects()]);
  expect(keyChange).toMatchObject({ status: 503, message: expect.stringContaining("database is locked") });
  for (const answer of writes) {
    expect(answer).toMatchObject({ status: 503, message: expect.stringContaining("index is locked") });
  }
  expect((await call("GET", "/old")).body.equals(OLD)).toBe(true);
  expect((await call("GET", "?list-type=2")).text).toContain("<Key>old</Key>");
  expect((await askForSession(bucket, bucket.owner.key)).status).toBe(200);

  for (const holder of holders) holder.close();
  expect((await editKey({ description: "unlocked" })).json).toMatchObject({ status: "active" });
  expect((await writeObjects()).map(({ status }) => status)).toEqual([200, 200, 200, 204]);
});
