import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { begin, send } from "../../support/http.js";
import { scrape } from "../../support/metrics.js";
import { OK, SLOW_DOWN } from "../../support/outcomes.js";
import { askForSession, createBucket } from "../../support/provision.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { sendSigned, sign } from "../../support/signing.js";
import { beginReading, beginUpload, bodyOf, LARGE, openConnection, signedGet } from "../../support/transfers.js";
import { waitFor } from "../../support/wait.js";

const METRICS_TOKEN = "m".repeat(32);
const MAX_REQUESTS = 8;
const STALL_MS = 2000;
const PIECE = Buffer.alloc(1024, "a");
const TIMED_OUT = { status: 400, code: "RequestTimeout" };

let server;
let bucket;
beforeAll(async () => {
  server = await startServer({
    BUCKETPASS_METRICS_TOKEN: METRICS_TOKEN,
    BUCKETPASS_MAX_REQUESTS: String(MAX_REQUESTS),
    BUCKETPASS_STALL_SECONDS: String(STALL_MS / 1000),
    BUCKETPASS_SESSIONS_PER_MINUTE: "1",
  });
  bucket = await createBucket(server);
  await Promise.all([bucket.put("large", LARGE), bucket.put("old", "old")]);
});
afterAll(() => server?.stop());

const upload = (key, length) => beginUpload(server, bucket.owner.key, bucket.path(key), length);
const getLarge = () => signedGet(server, bucket.owner.key, bucket.path("large"));
const getOld = () => sendSigned(server, bucket.owner.key, { target: bucket.path("old") });

function inFlightIs(count, lane = "data") {
  const read = async () => (await scrape(server, METRICS_TOKEN))[`requests_in_flight{lane="${lane}"}`];
  return waitFor(`${count} requests in flight`, async () => (await read()) === count);
}

/** Writes the piece ten times a second, until the stream closes. */
function feed(stream, piece) {
  const feeding = setInterval(() => stream.write(piece), 100);
  stream.once("close", () => clearInterval(feeding));
}

test("the metrics token gives nothing else", async () => {
  const answer = await adminClient({ ...server, adminToken: METRICS_TOKEN }).call("GET", "/v1/s3/users");
  expect(answer).toMatchObject({ status: 401 });
});

test("a key's sessions are held to their rate", async () => {
  expect(await askForSession(bucket, bucket.owner.key)).toMatchObject(OK);
  expect(await askForSession(bucket, bucket.owner.key)).toMatchObject(SLOW_DOWN);
});

test("one request over the limit is refused, until a client has gone", async () => {
  const other = await createBucket(server);
  const uploads = [];
  async function hold() {
    const { outgoing, answer } = await upload("held", LARGE.length);
    feed(outgoing, PIECE);
    uploads.push({ outgoing, ended: answer.catch((error) => error) });
    await inFlightIs(uploads.length);
  }
  while (uploads.length < MAX_REQUESTS - 1) await hold();
  expect(await getOld()).toMatchObject(OK);
  await hold();

  expect(await getOld()).toMatchObject({ ...SLOW_DOWN, headers: { "retry-after": "1" } });
  for (const target of ["/-/health", "/-/ready"]) expect(await send(server, { target })).toMatchObject(OK);
  expect(await askForSession(other, other.owner.key)).toMatchObject(OK);
  expect(await adminClient(server).call("GET", "/v1/s3/users")).toMatchObject(OK);

  for (const { outgoing } of uploads) outgoing.destroy();
  await inFlightIs(0);
  expect(await getOld()).toMatchObject(OK);
});

test("a download counts until its client has gone, and those pipelined behind it do not count yet", async () => {
  const { socket } = await beginReading(server, (await getLarge()).repeat(3));
  await inFlightIs(1);
  socket.destroy();
  await inFlightIs(0);
});

describe.concurrent("slow clients", () => {
  test.for(["stall", "trickle"])("headers that %s", async (how, { expect }) => {
    const { socket, rest } = openConnection(server);
    socket.write("GET /-/health HTTP/1.1\r\nHost: localhost\r\nPad: ");
    if (how === "trickle") feed(socket, "p");
    expect(String(await rest())).toContain("<Code>RequestTimeout</Code>");
  });

  test.for(["stalls", "trickles"])("an upload that %s leaves the old object whole", async (how, { expect }) => {
    const { outgoing, answer } = await upload("old", LARGE.length);
    outgoing.write(LARGE.subarray(0, 100_000));
    if (how === "trickles") feed(outgoing, "a");
    expect(await answer).toMatchObject(TIMED_OUT);
    expect(await getOld()).toMatchObject({ text: "old" });
  });

  const BEFORE_AUTHENTICATION = {
    "an STS call": () => ({ method: "POST", target: "/" }),
    "a validator's call": () => ({ method: "POST", target: "/-/issuer/changes" }),
    "a form": () => ({
      method: "POST",
      target: `/${bucket.name}`,
      headers: { "content-type": "multipart/form-data; boundary=b" },
    }),
    "a write without x-amz-content-sha256": () =>
      sign(server, bucket.owner.key, { method: "PUT", target: bucket.path("old") }, { applyChecksum: false }),
  };

  test.for(Object.keys(BEFORE_AUTHENTICATION))("%s that stalls", async (what, { expect }) => {
    const request = await BEFORE_AUTHENTICATION[what]();
    const { outgoing, answer } = begin(server, { ...request, headers: { ...request.headers, "content-length": 1000 } });
    outgoing.write("--b");
    expect(await answer).toMatchObject(TIMED_OUT);
  });
});

describe.concurrent("long transfers", () => {
  test("a slow upload that keeps coming is not cut", async ({ expect }) => {
    const pieces = 15;
    const { outgoing, answer } = await upload("slow", pieces * PIECE.length);
    for (let sent = 0; sent < pieces; sent++) {
      await sleep(STALL_MS / 10);
      outgoing.write(PIECE);
    }
    expect(await answer).toMatchObject(OK);
  });

  // On Workers, the connection is Cloudflare's.
  test.runIf(RUNTIME === "node")("a download that nobody reads is cut", async ({ expect }) => {
    const { rest } = await beginReading(server, await getLarge());
    await inFlightIs(0);
    expect(bodyOf(await rest()).length).toBeLessThan(LARGE.length);
  });
});
