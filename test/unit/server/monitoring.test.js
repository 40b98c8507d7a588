import { renameSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createHttpServer, listen } from "../../../src/node/http-server.ts";
import { createApp } from "../../../src/server/router.ts";
import { parseSettings } from "../../../src/settings/variables.ts";
import { advance, createDeployment } from "../../support/deployment.js";
import { send } from "../../support/http.js";
import { askForMetrics, scrape } from "../../support/metrics.js";
import { OK, SLOW_DOWN, UNAVAILABLE } from "../../support/outcomes.js";
import { askForSession, createBucket, createUser, grant, openSession } from "../../support/provision.js";
import { BROKEN_PATH, createPair } from "../../support/relay.js";
import { list } from "../../support/revocation.js";
import { assumeRole, createRoleHolder } from "../../support/roles.js";
import { s3Client } from "../../support/sdk.js";
import { beginUpload } from "../../support/transfers.js";

const TOKEN = "m".repeat(32);
const PROBE_INTERVAL = 3000;
const NOT_READY = { ...UNAVAILABLE, message: "The server is not ready. Its log says why." };

const start = async (variables) => (await createDeployment()).start(variables);

function readyLater(server) {
  advance(PROBE_INTERVAL);
  return send(server, { target: "/-/ready" });
}

describe("readiness", () => {
  test("follows the database", async () => {
    const server = await start();
    server.isDown = true;
    expect(await readyLater(server)).toMatchObject(NOT_READY);
    server.isDown = false;
    expect(await readyLater(server)).toMatchObject(OK);
  });

  test("follows the disk", async () => {
    const { start, folder } = await createDeployment();
    const server = await start();
    const content = join(folder, "objects", "content");
    renameSync(content, `${content}-away`);
    expect(await readyLater(server)).toMatchObject(NOT_READY);
    renameSync(`${content}-away`, content);
    expect(await readyLater(server)).toMatchObject(OK);
  });

  test("gives up on a store that hangs, after one probe for all who ask", async () => {
    const server = await start();
    const put = vi.spyOn(server.services.store, "put").mockReturnValueOnce(new Promise(() => {}));
    const answers = await Promise.all(Array.from({ length: 20 }, () => send(server, { target: "/-/ready" })));
    for (const answer of answers) expect(answer).toMatchObject(NOT_READY);
    expect(put).toHaveBeenCalledOnce();
    expect(await readyLater(server)).toMatchObject(OK);
  });

  test("of a validator follows its store", async () => {
    const { validator } = await createPair();
    vi.spyOn(validator.services.store, "put").mockRejectedValueOnce(new Error("out of reach"));
    expect(await readyLater(validator)).toMatchObject(NOT_READY);
    expect(validator.lines.at(-1).reason).toContain("out of reach");
    expect(await readyLater(validator)).toMatchObject(OK);
  });
});

describe("metrics", () => {
  test("of a validator count relays and reviews, and show a feed that is out of reach", async () => {
    const { issuer, validator, bucket, session } = await createPair({ BUCKETPASS_METRICS_TOKEN: TOKEN });
    expect(await askForMetrics(validator, issuer.adminToken)).toMatchObject({ status: 401 });
    await grant(bucket, await createUser(issuer));
    advance(6000);
    for (const credentials of [session, session, bucket.owner.key]) await list(validator, bucket, credentials);
    expect(await scrape(validator, TOKEN)).toMatchObject({
      'requests_total{operation="ListObjectsV2",outcome="ok"}': 2,
      'requests_total{operation="Relayed",outcome="ok"}': 1,
      'session_reviews_total{outcome="ok"}': 1,
      change_feed_age_seconds: 0,
      change_feed_reachable: 1,
    });

    validator.path = BROKEN_PATH;
    advance(30_000);
    expect(await scrape(validator, TOKEN)).toMatchObject({ change_feed_age_seconds: 30, change_feed_reachable: 0 });
  });

  test("are closed on a validator without a token", async () => {
    const { validator } = await createPair();
    for (const token of ["", "undefined"]) expect(await askForMetrics(validator, token)).toMatchObject({ status: 401 });
  });

  test("cannot have the admin token as their own", async () => {
    const { secrets } = await createDeployment();
    const variables = { ...secrets, BUCKETPASS_METRICS_TOKEN: secrets.BUCKETPASS_ADMIN_TOKEN };
    expect(() => parseSettings(variables)).toThrow("METRICS_TOKEN is the admin token");
  });
});

describe("the rate of sessions", () => {
  test("is each key's own, comes back with time, and is not used up by forged calls or by its sessions", async () => {
    const server = await start({ BUCKETPASS_SESSIONS_PER_MINUTE: "2" });
    const [bucket, other] = [await createBucket(server), await createBucket(server)];
    const { key } = bucket.owner;
    const forged = { ...key, secretAccessKey: "wrong" };
    for (let call = 0; call < 3; call++) expect(await askForSession(bucket, forged)).toMatchObject({ status: 403 });
    const session = await openSession(bucket);
    const grandchild = await openSession(bucket, await openSession(bucket, session));
    expect(await askForSession(bucket, grandchild)).toMatchObject(SLOW_DOWN);

    expect(await askForSession(bucket, key)).toMatchObject(OK);
    expect(await askForSession(bucket, key)).toMatchObject({ ...SLOW_DOWN, headers: { "retry-after": "30" } });
    expect(await askForSession(other, other.owner.key)).toMatchObject(OK);
    advance(29_000);
    expect(await askForSession(bucket, key)).toMatchObject({ ...SLOW_DOWN, headers: { "retry-after": "1" } });
    advance(1001);
    expect(await askForSession(bucket, key)).toMatchObject(OK);
  });

  test("covers AssumeRole", async () => {
    const server = await start({ BUCKETPASS_SESSIONS_PER_MINUTE: "1" });
    const { user, role } = await createRoleHolder(server);
    await expect(assumeRole(server, user.key, role)).rejects.toMatchObject({ name: "SlowDown" });
    expect(await scrape(server)).toMatchObject({ 'sessions_issued_total{operation="AssumeRole"}': 1 });
  });

  test("does not fail an SDK whose retry finds room", async () => {
    const server = await start({ BUCKETPASS_SESSIONS_PER_MINUTE: "1" });
    // The SDK sets its clock by the Date header, which Node takes from the real one.
    vi.setSystemTime(vi.getRealSystemTime());
    const bucket = await createBucket(server);
    await openSession(bucket);
    advance(59_500);
    const client = s3Client(server, bucket.owner.key, { maxAttempts: 3 });
    const listed = client.listObjectsV2({ Bucket: bucket.name });
    await vi.waitUntil(async () => (await scrape(server))['request_errors_total{code="SlowDown"}'] > 0, 30_000);
    advance(1000);
    expect(await listed).toMatchObject({ KeyCount: 0 });
  });
});

test("a connection on which the server itself is silent stays open", async () => {
  const { services, ...first } = await start();
  const http = createHttpServer(createApp({ ...services, stallTime: 250 }), () => {}, { STALL_SECONDS: 0.25 });
  onTestFinished(() => http.close());
  const bucket = await createBucket({ ...first, url: await listen(http, "127.0.0.1", 0) });
  const { put } = services.store;
  vi.spyOn(services.store, "put").mockImplementation((...call) => sleep(1100).then(() => put(...call)));
  expect(await bucket.put("key", "held back")).toMatchObject(OK);
});

test("a relayed body that stalls is a time-out, even where the issuer only sees it end", async () => {
  const { startValidator, bucket } = await createPair();
  const validator = await startValidator({ BUCKETPASS_STALL_SECONDS: "1" });
  validator.path = async (url, init) => {
    const arrived = [];
    await init.body.pipeTo(new WritableStream({ write: (chunk) => void arrived.push(chunk) })).catch(() => {});
    return fetch(url, { ...init, body: Buffer.concat(arrived) });
  };
  const { outgoing, answer } = await beginUpload(validator, bucket.owner.key, bucket.path("key"), 100);
  outgoing.write("some");
  expect(await answer).toMatchObject({ status: 400, code: "RequestTimeout" });
});
