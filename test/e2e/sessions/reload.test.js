import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { adminClient } from "../../support/admin.js";
import { createBucket, openSession } from "../../support/provision.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { sendSigned } from "../../support/signing.js";
import { startTraffic } from "../../support/traffic.js";
import { waitFor } from "../../support/wait.js";

/** Sends SIGHUP, and gives the log line that answers it. */
function hangUp(server) {
  const answers = () => server.logs().filter(({ event }) => event.startsWith("keys."));
  const before = answers().length;
  server.signal("SIGHUP");
  return waitFor("the reload", () => answers()[before]);
}

// A Worker has neither signals nor files.
describe.runIf(RUNTIME === "node")("SIGHUP", () => {
  let server;
  let bucket;
  const path = (name) => join(server.dataDir, name);
  const read = (name) => readFileSync(path(name), "utf8").trim();
  const list = (session) => sendSigned(server, session, { target: `/${bucket.name}?list-type=2` });

  beforeAll(async () => {
    server = await startServer();
    bucket = await createBucket(server);
  });
  afterAll(() => server?.stop());

  test("rotates the sealing key under traffic, and drops a removed key's tokens from the cache", async () => {
    const [k1, k2] = [read("sealing-keys"), newRingEntry("k2")];
    const oldest = await openSession(bucket);
    let held = oldest;
    const traffic = startTraffic(async () => {
      for (const session of [held, await openSession(bucket)]) expect((await list(session)).status).toBe(200);
    });
    await traffic.goesOn();

    writeFileSync(path("sealing-keys"), `\uFEFF${k2}\r\n${k1}\r\n`, "utf16le");
    expect(await hangUp(server)).toEqual({ time: expect.any(String), event: "keys.reloaded", sealing_keys: "k2,k1" });
    await traffic.goesOn();
    held = await openSession(bucket);
    await traffic.goesOn();

    writeFileSync(path("sealing-keys"), k2);
    expect(await hangUp(server)).toMatchObject({ sealing_keys: "k2" });
    await traffic.goesOn();
    await traffic.stop();
    expect(await list(oldest)).toMatchObject({ status: 400, code: "InvalidToken" });
  });

  test.each([
    ["is empty", (file) => writeFileSync(file, "")],
    ["is missing", (file) => rmSync(file)],
    ["not 32 bytes", (file) => writeFileSync(file, `${newRingEntry("k8")},k9:c2hvcnQgc2VjcmV0`)],
    ["a key in common", (file) => writeFileSync(file, read("master-keys"))],
  ])("changes nothing for a faulty file: %s", async (cause, spoil) => {
    const ring = read("sealing-keys");
    const session = await openSession(bucket);
    spoil(path("sealing-keys"));
    const line = await hangUp(server);
    writeFileSync(path("sealing-keys"), ring);

    expect(line).toMatchObject({ event: "keys.not_reloaded", cause: expect.stringContaining(cause) });
    expect(line.cause).not.toContain("c2hvcnQ");
    expect((await list(session)).status).toBe(200);
  });

  test("says that a new master key takes a restart", async () => {
    writeFileSync(path("master-keys"), `${newRingEntry("m2")},${read("master-keys")}`);
    expect((await hangUp(server)).warning).toMatch(/master-keys has changed, which takes a restart/);
    expect((await adminClient(server).get("/v1/s3/master-keys")).current).toBe("m1");
  });

  test("leaves a ring from the environment alone", async () => {
    await server.restart({ BUCKETPASS_SEALING_KEYS: newRingEntry("given") });
    const session = await openSession(bucket);
    expect((await hangUp(server)).cause).toContain("BUCKETPASS_SEALING_KEYS is set");
    expect((await list(session)).status).toBe(200);
  });
});
