import { once } from "node:events";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { scrape } from "../../support/metrics.js";
import { OK } from "../../support/outcomes.js";
import { askForSession, createBucket, openSession, uniqueName } from "../../support/provision.js";
import { assumeRole, createRoleHolder } from "../../support/roles.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { sendSigned, sign } from "../../support/signing.js";
import { beginReading, beginUpload, LARGE, openConnection, signedGet } from "../../support/transfers.js";
import { startPair } from "../../support/validator.js";
import { waitFor } from "../../support/wait.js";

const MAX_REQUESTS = 3;
/** However low MAX_REQUESTS is, this many strangers may keep the server waiting. */
const STRANGERS_PLACES = 64;
const TOO_MANY = STRANGERS_PLACES + 2;
const METRICS_TOKEN = "m".repeat(32);
const SETTINGS = { BUCKETPASS_MAX_REQUESTS: String(MAX_REQUESTS), BUCKETPASS_METRICS_TOKEN: METRICS_TOKEN };

const inFlight = async (server, lane) => (await scrape(server, METRICS_TOKEN))[`requests_in_flight{lane="${lane}"}`];
const unsignedGet = (target) => `GET ${target} HTTP/1.1\r\nHost: localhost\r\n\r\n`;

function connect(server) {
  const connection = openConnection(server);
  onTestFinished(() => connection.socket.destroy());
  return connection;
}

/** Sends a request again and again, with only the first byte of its body. Gives the answers, as they come. */
function holdBackBodies(server, { method, target, headers }) {
  const lines = Object.entries({ host: "localhost", ...headers, "content-length": 1000 }).map((pair) =>
    pair.join(": "),
  );
  const answers = [];
  for (let sent = 0; sent < TOO_MANY; sent++) {
    const { socket } = connect(server);
    socket.once("data", (answer) => answers.push(String(answer)));
    socket.write(`${method} ${target} HTTP/1.1\r\n${lines.join("\r\n")}\r\n\r\n-`);
  }
  return answers;
}

async function createPublicBucket(server) {
  const bucket = await createBucket(server, { name: uniqueName("open") });
  const request = { method: "PUT", target: `/${bucket.name}?acl`, headers: { "x-amz-acl": "public-read" } };
  expect(await sendSigned(server, bucket.owner.key, request, { service: "s3" })).toMatchObject(OK);
  await bucket.put("large", LARGE);
  return bucket;
}

describe.each(["issuer", "validator"])("at the %s", (door) => {
  let pair;
  let server;
  let holder;
  let bucket;
  beforeAll(async () => {
    pair = await startPair({ atIssuer: SETTINGS, atValidator: SETTINGS });
    server = pair[door];
    holder = await createRoleHolder(pair.issuer);
    bucket = { ...holder.bucket, server };
  });
  afterAll(() => pair?.stop());

  /** Calls of every lane, among them those that are unproven until their bodies have come, and then a revocation. */
  async function expectAllToBeServed() {
    const session = await openSession(bucket);
    const write = { method: "PUT", target: bucket.path("key"), body: "data" };
    expect(await sendSigned(server, session, write)).toMatchObject(OK);
    expect(await sendSigned(server, bucket.owner.key, write, { applyChecksum: false })).toMatchObject(OK);
    expect(await assumeRole(server, holder.user.key, holder.role)).toHaveProperty("sessionToken");

    await adminClient(pair.issuer).post("/v1/s3/revocations", { bucket: bucket.name });
    const read = () => sendSigned(pair.validator, session, { target: bucket.path("key") });
    await waitFor("the revocation to reach the validator", async () => (await read()).status === 403);
  }

  const forged = (options) => {
    const key = { ...bucket.owner.key, secretAccessKey: "wrong" };
    return sign(server, key, { method: "PUT", target: bucket.path("key") }, options);
  };
  const STRANGERS = {
    "writes under a known key id": () => forged({ applyChecksum: false }),
    "STS calls": () => ({ method: "POST", target: "/" }),
    forms: () => ({
      method: "POST",
      target: `/${bucket.name}`,
      headers: { "content-type": "multipart/form-data; boundary=b" },
    }),
    ...(door === "issuer" && {
      "calls for the feed": () => ({ method: "POST", target: "/-/issuer/changes" }),
      envelopes: () => ({ method: "POST", target: "/-/issuer/relay" }),
    }),
  };

  test.each(Object.keys(STRANGERS))("silent %s keep no one out, and do not end a slow upload", async (what) => {
    const upload = await beginUpload(server, bucket.owner.key, bucket.path("slow"), 8);
    upload.outgoing.write("half");
    await waitFor("the upload to be under way", async () => (await inFlight(pair.issuer, "data")) === 1);

    const answers = holdBackBodies(server, await STRANGERS[what]());
    await waitFor("the places to be full", () => answers.length >= TOO_MANY - STRANGERS_PLACES);
    expect(answers[0]).toMatch(/^HTTP\/1.1 503/);
    await expectAllToBeServed();
    upload.outgoing.end("more");
    expect(await upload.answer).toMatchObject(OK);
  });

  test("a forged upload is refused without a wait for its body", async () => {
    const key = { ...bucket.owner.key, secretAccessKey: "wrong" };
    const { outgoing, answer } = await beginUpload(server, key, bucket.path("key"), 1000);
    outgoing.write("some");
    expect(await answer).toMatchObject({ code: "SignatureDoesNotMatch" });
  });

  test("public downloads that nobody reads keep no one out", async () => {
    const open = await createPublicBucket(pair.issuer);
    for (let begun = 0; begun < MAX_REQUESTS; begun++) {
      const { socket } = await beginReading(server, unsignedGet(open.path("large")));
      onTestFinished(() => socket.destroy());
    }
    await expectAllToBeServed();

    const { socket } = await beginReading(server, await signedGet(server, open.owner.key, open.path("large")));
    onTestFinished(() => socket.destroy());
    await waitFor("a signed download to count in its lane", async () => (await inFlight(server, "data")) === 1);
  });
});

describe("at one server", () => {
  let server;
  let bucket;
  beforeAll(async () => {
    server = await startServer(SETTINGS);
    bucket = await createPublicBucket(server);
  });
  afterAll(() => server?.stop());

  test("64 kB of pipelined requests that nobody reads keep no one out", async () => {
    // The last one would end the connection even at a server that answered them all.
    const last = "GET /-/health HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";
    const requests = unsignedGet(bucket.path("large")) + unsignedGet("/abc?session").repeat(1400) + last;
    const connections = [connect(server), connect(server), connect(server)];
    for (const { socket } of connections) socket.write(requests);
    await Promise.all(connections.map(({ socket }) => once(socket, "readable").catch(() => {})));
    expect(await askForSession(bucket, bucket.owner.key)).toMatchObject(OK);
    for (const { rest } of connections) expect((await rest()).length).toBeLessThan(LARGE.length);
  });

  test("a pipelined request is judged when its turn comes", async () => {
    const other = await createBucket(server);
    await other.put("key", "secret");
    const session = await openSession(other);
    const queued = await signedGet(server, session, other.path("key"));
    const last = "GET /-/health HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";
    const { rest } = await beginReading(server, unsignedGet(bucket.path("large")) + queued + last);

    await adminClient(server).post("/v1/s3/revocations", { bucket: other.name });
    const read = () => sendSigned(server, session, { target: other.path("key") });
    await waitFor("the revocation", async () => (await read()).status === 403);
    const statuses = String(await rest()).match(/(?<=HTTP\/1.1 )\d+/g);
    expect(statuses).toEqual(["200", "403", "200"]);
  });

  // Local workerd takes minutes to fill the buffers of so many downloads.
  test.runIf(RUNTIME === "node")("the oldest public download that nobody reads makes room for a new one", async () => {
    const downloads = [];
    while (downloads.length < TOO_MANY) {
      downloads.push(await beginReading(server, unsignedGet(bucket.path("large"))));
      const { socket } = downloads.at(-1);
      onTestFinished(() => socket.destroy());
    }
    expect(await send(server, { target: bucket.path("large"), headers: { range: "bytes=0-4" } })).toMatchObject({
      text: "large",
    });
    // The scrape itself is one more.
    expect(await inFlight(server, "anonymous")).toBeLessThanOrEqual(STRANGERS_PLACES + 1);
    expect((await downloads[0].rest()).length).toBeLessThan(LARGE.length);
  });
});
