import { expect, test } from "vitest";
import { DAY } from "../../../src/base/time.ts";
import { advance, createDeployment } from "../../support/deployment.js";
import { createBucket } from "../../support/provision.js";
import { sendSigned } from "../../support/signing.js";

async function bucketWithUploads(count) {
  const server = await (await createDeployment()).start({ BUCKETPASS_UPLOAD_DAYS: "1" });
  const { name, owner } = await createBucket(server);
  const call = (method, path = "") => sendSigned(server, owner.key, { method, target: `/${name}${path}` });
  for (let index = 0; index < count; index++) await call("POST", `/${index}?uploads`);
  return { call, store: server.services.store };
}

test("an upload keeps its bucket until it expires, and then goes with it", async () => {
  const { call, store } = await bucketWithUploads(1);
  advance(DAY - 1);
  expect(await call("DELETE")).toMatchObject({ code: "BucketNotEmpty", message: expect.stringContaining("Abort") });
  advance(1);
  expect((await call("DELETE")).status).toBe(204);
  expect(await store.expireUploads(Date.now())).toBe(0);
});

test("more expired uploads than one call removes take another call", async () => {
  const { call } = await bucketWithUploads(26);
  advance(DAY);
  expect(await call("DELETE")).toMatchObject({ code: "BucketNotEmpty", message: expect.stringContaining("Try again") });
  expect((await call("DELETE")).status).toBe(204);
});
