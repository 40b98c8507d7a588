import { describe, expect, test, vi } from "vitest";
import { defaultMaxConnections } from "../../../src/node/connections.ts";
import { UnprovenRequests } from "../../../src/server/limits.ts";
import { createDeployment } from "../../support/deployment.js";
import { send } from "../../support/http.js";
import { OK, SLOW_DOWN } from "../../support/outcomes.js";
import { askForSession, createBucket, openSession } from "../../support/provision.js";
import { list } from "../../support/revocation.js";
import { openConnection, signedGet } from "../../support/transfers.js";
import { waitFor } from "../../support/wait.js";

describe("among strangers", () => {
  function createStrangers(now = () => 0) {
    const strangers = new UnprovenRequests(2, 100, now);
    const evicted = [];
    const enter = (name) => strangers.enter(() => evicted.push(name));
    return { strangers, evicted, enter };
  }

  test("the oldest that keeps the server waiting is evicted, however lately it has sent a byte", () => {
    const { strangers, evicted, enter } = createStrangers();
    const [, trickling, silent, newcomer] = ["working", "trickling", "silent", "newcomer"].map(enter);
    for (const visit of [trickling, silent]) visit.setWaiting(true);
    trickling.setWaiting(false);
    trickling.setWaiting(true);
    expect(evicted).toEqual([]);
    newcomer.setWaiting(true);
    expect(evicted).toEqual(["trickling"]);
    trickling.release();
    expect(strangers.count).toBe(3);
  });

  test("bodies in memory are bounded", () => {
    const { evicted, enter } = createStrangers();
    const [empty, large, small] = ["empty", "large", "small"].map(enter);
    large.addBytes(100);
    for (const visit of [empty, large]) visit.setWaiting(true);
    expect(evicted).toEqual([]);
    small.addBytes(1);
    empty.setWaiting(false);
    empty.setWaiting(true);
    expect(evicted).toEqual(["large"]);
  });

  test("a place that is not renewed lapses", () => {
    let time = 0;
    const { strangers, enter } = createStrangers(() => time);
    for (const name of "abcd") enter(name).holdFor(3000);
    expect(strangers.isBacklogged()).toBe(true);
    time = 3001;
    expect(strangers.isBacklogged()).toBe(false);
  });
});

test("work whose client has gone keeps its place until it ends", async () => {
  const server = await (await createDeployment()).start({ BUCKETPASS_MAX_REQUESTS: "1" });
  const bucket = await createBucket(server);
  let finish;
  const held = new Promise((resolve) => {
    finish = () => resolve({ objects: [], prefixes: [] });
  });
  const stuck = vi.spyOn(server.services.store, "list").mockReturnValueOnce(held);
  const { socket, rest } = openConnection(server);
  socket.write(await signedGet(server, bucket.owner.key, `/${bucket.name}?list-type=2`));
  await waitFor("the store to be asked", () => stuck.mock.calls.length > 0);
  socket.end();
  await rest();

  expect(await list(server, bucket, bucket.owner.key)).toMatchObject(SLOW_DOWN);
  finish();
  await waitFor("the place", async () => (await list(server, bucket, bucket.owner.key)).status === 200);
});

test("when too many strangers wait for the database, whoever needs no lookup is still served", async () => {
  const server = await (await createDeployment()).start({ BUCKETPASS_MAX_REQUESTS: "1" });
  const bucket = await createBucket(server);
  const session = await openSession(bucket);
  const { anonymous, unproven } = server.services.inFlight;
  const fill = (strangers) => Array.from({ length: 2 * strangers.limit }, () => strangers.enter(() => {}));

  fill(anonymous);
  expect(await send(server, { target: bucket.path("key") })).toMatchObject(SLOW_DOWN);
  expect(await askForSession(bucket, bucket.owner.key)).toMatchObject(OK);

  fill(unproven);
  expect(await askForSession(bucket, bucket.owner.key)).toMatchObject(SLOW_DOWN);
  expect(await list(server, bucket, session)).toMatchObject(OK);
  expect(await send(server, { target: "/-/ready" })).toMatchObject(OK);
  expect(await server.admin.call("POST", "/v1/s3/revocations", { bucket: bucket.name })).toMatchObject({ status: 201 });
});

test("by default, connections leave half of the file descriptors free", () => {
  expect([256, 1024, 1_048_576].map((limit) => defaultMaxConnections(limit))).toEqual([64, 448, 16_384]);
});
