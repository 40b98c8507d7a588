import { describe, expect, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { adminClient } from "../../support/admin.js";
import { createBucket, createKey, createUser, openSession, uniqueName } from "../../support/provision.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { server as shared } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { startTraffic } from "../../support/traffic.js";

const STATUS = "/v1/s3/master-keys";
const REENCRYPT = "/v1/s3/master-keys/reencrypt";

/** More than one statement's worth of secrets is left after the crash. */
const USERS = 30;
const OBJECTS = 10;

describe("a master key", () => {
  test("is replaced across a kill -9 and under traffic, and then not needed", async ({ onTestFinished }) => {
    const [m1, m2] = [newRingEntry("m1"), newRingEntry("m2")];
    const server = await startServer({ BUCKETPASS_MASTER_KEYS: m1, BUCKETPASS_ADMIN_TOKEN: shared.adminToken });
    onTestFinished(server.stop);
    const admin = adminClient(server);
    expect(await admin.get(STATUS)).toEqual({ current: "m1", in_use: [] });

    const bucket = await createBucket(server);
    const users = await Promise.all(Array.from({ length: USERS }, () => createUser(server, { privileges: ["admin"] })));
    const keys = [...users.map(({ key }) => key), ...(await Promise.all(users.map((user) => createKey(server, user))))];
    const bodies = Array.from({ length: OBJECTS }, (_, n) => uniqueName("body").repeat(1 + n * 1000));
    await Promise.all(bodies.map((body, n) => bucket.put(`object-${n}`, body)));
    const total = keys.length + 1 + (RUNTIME === "node" ? OBJECTS : 0);
    async function expectReadable(credentials, n) {
      const answer = await sendSigned(server, credentials, { target: bucket.path(`object-${n % OBJECTS}`) });
      expect(answer.text).toBe(bodies[n % OBJECTS]);
    }
    const session = await openSession(bucket);

    await server.restart({ BUCKETPASS_MASTER_KEYS: `${m2},${m1}` });
    expect(await admin.get(STATUS)).toEqual({ current: "m2", in_use: ["m1"] });
    const first = await admin.call("POST", REENCRYPT, { limit: 3 });
    expect(first.json).toEqual({ reencrypted: 3, remaining: total - 3 });
    expect(await server.logOf(first)).toMatchObject({ operation: "Reencrypt", master_key: "m2", ...first.json });

    const cutOff = Array.from({ length: 8 }, () => admin.post(REENCRYPT, { limit: 1 }));
    await Promise.any(cutOff);
    await server.restart({}, { signal: "SIGKILL" });
    await Promise.allSettled(cutOff);
    expect(await admin.get(STATUS)).toEqual({ current: "m2", in_use: ["m1", "m2"] });

    const traffic = startTraffic(async (n) => {
      await bucket.put("fresh", String(n));
      await expectReadable(keys[n % keys.length], n);
    });
    const { remaining } = await admin.post(REENCRYPT, { limit: 1 });
    await traffic.goesOn();
    const racing = await Promise.all([admin.post(REENCRYPT, {}), admin.post(REENCRYPT, { limit: 1000 })]);
    await traffic.goesOn();
    await traffic.stop();
    expect(racing[0].reencrypted + racing[1].reencrypted).toBe(remaining);
    expect(await admin.post(REENCRYPT, {})).toEqual({ reencrypted: 0, remaining: 0 });
    expect(await admin.get(STATUS)).toEqual({ current: "m2", in_use: ["m2"] });

    await server.restart({ BUCKETPASS_MASTER_KEYS: m2 });
    await Promise.all([session, ...keys].map(expectReadable));
  });

  test.each([0, 1001, 1.5, "10"])("is not re-encrypted in batches of %j", async (limit) => {
    const answer = await adminClient(shared).call("POST", REENCRYPT, { limit });
    expect(answer).toMatchObject({ status: 400, code: "InvalidArgument", message: expect.stringContaining("limit") });
  });
});
