// More faults of an upstream, such as refusals and slow readers, are in test/backends/upstream/faults.test.js.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { OBJECT_HEADERS, startFaultyUpstream } from "../../support/faulty-upstream.js";
import { createBucket } from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { sendSigned } from "../../support/signing.js";
import { MIB, noise } from "../../support/stores.js";

/** The first is held whole on its way, and the second is streamed. */
const OLD = { small: Buffer.from(noise(1000)), large: Buffer.from(noise(MIB)) };
const LISTING = Buffer.from("<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>");
const UNAVAILABLE = { status: 503, message: expect.stringContaining("The upstream store failed") };

const FAULTS = {
  hangs: (socket) => socket.pause(),
  "closes the connection": (socket) => socket.end(),
  "resets the connection": (socket) => socket.resetAndDestroy(),
};

/** Keeps an object once all of it has come, as S3 does. With a `fault`, it does that in the middle of each body. */
function storeIn(objects, fault) {
  function read(request, response, name) {
    const isListing = request.url.includes("list-type");
    const body = isListing ? LISTING : objects.get(name);
    // Without a length, only the end of the chunks tells that a listing is whole.
    response.writeHead(200, isListing ? {} : { ...OBJECT_HEADERS, "content-length": body.length });
    if (fault) response.write(body.subarray(0, body.length / 2), () => fault(request.socket));
    else response.end(body);
  }

  async function write(request, response, name) {
    if (fault) return request.once("data", () => fault(request.pause().socket));
    objects.set(name, Buffer.concat(await request.toArray()));
    return response.writeHead(200, OBJECT_HEADERS).end();
  }

  return (request, response) => (request.method === "PUT" ? write : read)(request, response, nameOf(request));
}

function nameOf({ url }) {
  return url.split("/").at(-1);
}

describe("an upstream that, in mid-body,", () => {
  let upstream;
  let server;
  let bucket;

  beforeAll(async () => {
    upstream = await startFaultyUpstream();
    server = await startServer({ ...upstream.variables, BUCKETPASS_UPSTREAM_TIMEOUT_SECONDS: "2" });
    bucket = await createBucket(server);
  });

  afterAll(async () => {
    await upstream?.stop();
    await server?.stop();
  });

  const call = (method, rest, body) =>
    sendSigned(server, bucket.owner.key, { method, target: `/${bucket.name}${rest}`, body });

  test.for(Object.keys(FAULTS))("%s gives errors and no short body, and service resumes", async (name) => {
    const objects = new Map(Object.entries(OLD));
    const replacement = Buffer.alloc(MIB, "new");
    upstream.answerWith(storeIn(objects, FAULTS[name]));
    const [streamed, ...answers] = await Promise.all([
      call("GET", "/large").catch((error) => error),
      call("GET", "/small"),
      call("GET", "?list-type=2"),
      call("PUT", "/small", "new"),
      call("PUT", "/large", replacement),
    ]);
    // A reset can overtake the upstream's headers, and then there is still time for an answer.
    expect(["ECONNRESET", "ServiceUnavailable"]).toContain(streamed.code);
    for (const answer of answers) expect(answer).toMatchObject(UNAVAILABLE);

    upstream.answerWith(storeIn(objects));
    for (const [key, bytes] of Object.entries(OLD)) expect((await bucket.get(key)).body.equals(bytes)).toBe(true);
    await bucket.put("large", replacement);
    expect((await bucket.get("large")).body.equals(replacement)).toBe(true);
    expect((await call("GET", "?list-type=2")).status).toBe(200);
  });
});
