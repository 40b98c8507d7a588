import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { adminClient } from "../../support/admin.js";
import { startFleet } from "../../support/fleet.js";
import { DENIED, OK } from "../../support/outcomes.js";
import { askForSession, createBucket, createUser, grant, openSession } from "../../support/provision.js";
import { CAUSES, createHolder, list } from "../../support/revocation.js";
import { startTraffic } from "../../support/traffic.js";
import { waitFor } from "../../support/wait.js";

const [k1, k2] = [newRingEntry("k1"), newRingEntry("k2")];
/** The ring before a rotation, and after each of its stages. The first two servers open each other's tokens. */
const RINGS = [k1, `${k1},${k2}`, `${k2},${k1}`, k2];
let fleet;
let near;
let far;

beforeAll(async () => {
  fleet = await startFleet(RINGS.map((ring) => ({ BUCKETPASS_SEALING_KEYS: ring })));
  [near, far] = fleet.servers;
});
afterAll(() => fleet?.stop());

// That the other server takes 5 seconds at most is proved on a fake clock, in test/unit/auth.
describe.concurrent("with two servers on one database", () => {
  test.each(Object.keys(CAUSES))("%s ends sessions at once in one, then in the other, and no others", async (cause) => {
    const holder = await createHolder(near);
    const { bucket, session, derived } = holder;
    const neighbour = await createBucket(near, { owner: bucket.owner });
    const bystander = await openSession(neighbour);
    for (const server of [near, far]) expect(await list(server, bucket, session)).toMatchObject(OK);

    await CAUSES[cause](adminClient(near), holder);
    for (const ended of [session, derived]) expect(await list(near, bucket, ended)).toMatchObject(DENIED);
    await waitFor("the other server to learn of it", async () => (await list(far, bucket, session)).status !== 200);
    for (const ended of [session, derived]) expect(await list(far, bucket, ended)).toMatchObject(DENIED);
    for (const server of [near, far]) expect(await list(server, neighbour, bystander)).toMatchObject(OK);
  });

  test("no session escapes a key that is deactivated while it is being issued", async () => {
    const [bucket, user] = [await createBucket(near), await createUser(near)];
    await grant(bucket, user);
    const sessions = [await openSession(bucket, user.key)];
    async function issue() {
      for (let round = 0; round < 10; round++) {
        const session = await openSession(bucket, user.key).catch(({ message }) => {
          expect(message).toContain("InvalidAccessKeyId");
        });
        if (session) sessions.push(session);
      }
    }
    const issuing = Promise.all([issue(), issue(), issue()]);
    await waitFor("the race to begin", () => sessions.length > 3);
    await adminClient(near).patch(`/v1/s3/access-keys/${user.key.accessKeyId}`, { status: "inactive" });
    await issuing;

    expect(await askForSession({ ...bucket, server: far }, user.key)).toMatchObject({ code: "InvalidAccessKeyId" });
    await waitFor("the other server to learn of it", async () => (await list(far, bucket, sessions[0])).status !== 200);
    for (const session of sessions) {
      for (const server of [near, far]) expect(await list(server, bucket, session)).toMatchObject(DENIED);
    }
  });

  test("the sealing key is rotated in stages, each served beside the one before, and no request fails", async () => {
    const bucket = await createBucket(near);
    const oldest = await openSession(bucket);
    let held = oldest;
    /** What a load balancer would send requests to. */
    let serving = [near];
    const traffic = startTraffic(async () => {
      const servers = serving;
      const sessions = [held];
      for (const server of servers) sessions.push(await openSession({ ...bucket, server }));
      for (const session of sessions) {
        for (const server of servers) expect(await list(server, bucket, session)).toMatchObject(OK);
      }
    });

    async function rollOut(server) {
      serving = [...serving, server];
      await traffic.goesOn();
      serving = [server];
    }

    const [, knowing, sealing, finished] = fleet.servers;
    await rollOut(knowing);
    await rollOut(sealing);
    held = await openSession({ ...bucket, server: sealing });
    await rollOut(finished);
    await traffic.stop();
    expect(await list(finished, bucket, oldest)).toMatchObject({ code: "InvalidToken" });
    expect(await list(near, bucket, held), "why the first stage is needed").toMatchObject({ code: "InvalidToken" });
  });
});
