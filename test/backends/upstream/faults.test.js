import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { OBJECT_HEADERS, startFaultyUpstream } from "../../support/faulty-upstream.js";
import { xmlText } from "../../support/http.js";
import { createBucket } from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { sendSigned, sign } from "../../support/signing.js";
import { MIB, noise } from "../../support/stores.js";
import { waitFor } from "../../support/wait.js";

/** Far more than every socket buffer on the way can hold. */
const HUGE = 512 * MIB;
const UNSIGNED = { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };

const UPLOAD_BEGUN = "<InitiateMultipartUploadResult><UploadId>u</UploadId></InitiateMultipartUploadResult>";
const BOTH_UNAVAILABLE = ["503 ServiceUnavailable", "503 ServiceUnavailable"];

const refusing = (status, code) => (request, response, afterBody) =>
  afterBody(() => {
    response.writeHead(status, { "x-amz-request-id": "hidden-request", "x-amz-bucket-region": "hidden-region" });
    const echo = `${request.url} ${request.headers.authorization} hidden-secret`;
    response.end(`<Error><Code>${code}</Code><Message>hidden-text ${echo}</Message></Error>`);
  });

const accepting = (_request, response, afterBody) => afterBody(() => response.writeHead(200, OBJECT_HEADERS).end());

/** Writes as fast as the other side takes it, and counts. */
function pour(stream) {
  const progress = { bytes: 0 };
  const chunk = Buffer.alloc(MIB);
  function more() {
    if (progress.bytes < HUGE) stream.write(chunk, (error) => error || more());
    progress.bytes += MIB;
  }
  more();
  return progress;
}

/** A loaded machine can only make this give less. */
async function bytesAtStandstill(progress) {
  let before;
  do {
    before = progress.bytes;
    await sleep(300);
  } while (progress.bytes !== before);
  return before;
}

describe.each(["node", "workerd"])("a faulty upstream, on %s", (runtime) => {
  let upstream;
  let server;
  let bucket;

  beforeAll(async () => {
    upstream = await startFaultyUpstream();
    server = await startServer(upstream.variables, { runtime });
    bucket = await createBucket(server);
  });

  afterAll(async () => {
    await upstream?.stop();
    await server?.stop();
  });

  const call = (method, rest) => sendSigned(server, bucket.owner.key, { method, target: bucket.path("key"), ...rest });

  /** CopyObject and UploadPartCopy, from a source that stops after its first bytes. */
  async function copiesOfBrokenSource(afterFirstBytes) {
    let record;
    upstream.answerWith((request, response, afterBody) => {
      const { method, url } = request;
      if (url.endsWith("/source")) {
        response.writeHead(200, { ...OBJECT_HEADERS, "content-length": MIB });
        return response.write(noise(1000), () => afterFirstBytes(request.socket));
      }
      if (method === "GET") return response.end(record);
      if (method === "POST") return afterBody(() => response.end(UPLOAD_BEGUN));
      if (url.includes("by-id")) {
        request.on("data", (chunk) => {
          record = chunk;
        });
      }
      return accepting(request, response, afterBody);
    });
    const begun = await call("POST", { target: `${bucket.path("key")}?uploads` });
    const part = `${bucket.path("key")}?partNumber=1&uploadId=${xmlText(begun.text, "UploadId")}`;
    const headers = { "x-amz-copy-source": bucket.path("source") };
    const answers = await Promise.all([call("PUT", { headers }), call("PUT", { headers, target: part })]);
    return answers.map(({ status, code }) => `${status} ${code}`);
  }

  /** A request whose bodies the test moves by itself. */
  async function open(method, headers = {}) {
    const unsigned = { method, target: bucket.path("key"), headers: { ...UNSIGNED, ...headers } };
    const signed = await sign(server, bucket.owner.key, unsigned);
    const request = httpRequest(server.url + signed.target, { method, headers: signed.headers, agent: false });
    request.on("error", () => {}).flushHeaders();
    return request;
  }

  test.for([
    [403, "SignatureDoesNotMatch", 503, "ServiceUnavailable"],
    [404, "NoSuchBucket", 503, "ServiceUnavailable"],
    [500, "InternalError", 503, "ServiceUnavailable"],
    [400, "InvalidArgument", 400, "InvalidArgument"],
  ])("its %i %s shows in the log, and none of its names to the client", async ([status, code, ...expected]) => {
    upstream.answerWith(refusing(status, code));
    const listing = { target: `/${bucket.name}?list-type=2` };
    const answers = [await call("GET"), await call("PUT", { body: "x" }), await call("GET", listing)];
    for (const answer of answers) {
      expect([answer.status, answer.code]).toEqual(expected);
      expect(JSON.stringify([answer.headers, answer.text])).not.toMatch(/hidden|\.bucketpass|127\.0\.0\.1/);
      expect(JSON.stringify(await server.logOf(answer))).toContain(`${status} ${code} to its request hidden-request`);
    }
    expect(server.stdout() + server.stderr()).not.toMatch(/hidden-(secret|text|key-id)/);
  });

  test("only the headers that describe an object pass, either way", async () => {
    const extras = { "set-cookie": "hidden", "x-amz-version-id": "hidden", "x-amz-server-side-encryption": "AES256" };
    upstream.answerWith((_, response) =>
      response.writeHead(200, { ...OBJECT_HEADERS, ...extras, "content-length": 1 }).end("x"),
    );
    const { headers, text } = await call("GET", { headers: { cookie: "mine", "x-amz-checksum-mode": "ENABLED" } });
    expect(text).toBe("x");
    expect(JSON.stringify(headers)).not.toMatch(/hidden|AES256/);
    expect(JSON.stringify(upstream.requests)).not.toMatch(new RegExp(`mine|checksum|${bucket.owner.key.accessKeyId}`));
  });

  test.for([301, 307])("a %i is not followed", async (status) => {
    upstream.answerWith((_, response) => response.writeHead(status, { location: `${upstream.endpoint}/hidden` }).end());
    const answer = await call("GET");
    expect([answer.status, answer.headers.location, upstream.requests.length]).toEqual([503, undefined, 1]);
  });

  test.for([
    ["a 503", refusing(503, "SlowDown")],
    ["a reset", (request) => request.socket.destroy()],
  ])("after %s a read is tried three times, and a write once", async ([, fault]) => {
    upstream.answerWith((request, response, afterBody) => {
      if (upstream.requests.length < 3) return fault(request, response, afterBody);
      return response.writeHead(200, { ...OBJECT_HEADERS, "content-length": 5, connection: "close" }).end("third");
    });
    expect((await call("GET")).text).toBe("third");

    for (const [method, tries] of Object.entries({ GET: 3, PUT: 1, DELETE: 1 })) {
      upstream.answerWith(fault);
      expect([(await call(method)).status, upstream.requests.length]).toEqual([503, tries]);
    }
  });

  test.for([1000, MIB])("an answer of %i bytes that is cut short never looks whole", async (size) => {
    upstream.answerWith((request, response) => {
      response.writeHead(200, { ...OBJECT_HEADERS, "content-length": size });
      response.write(noise(size - 1), () => request.socket.end());
    });
    const [outcome] = await Promise.allSettled([call("GET")]);
    expect(outcome.value?.status ?? outcome.reason.code).toBe(size === MIB ? "ECONNRESET" : 503);
  });

  test("a copy whose source breaks off is a 503", async () => {
    expect(await copiesOfBrokenSource((socket) => socket.end())).toEqual(BOTH_UNAVAILABLE);
  });

  test.for([0, 1000, MIB])("a body of %i bytes with a wrong checksum never ends upstream", async (size) => {
    upstream.answerWith(accepting);
    const answer = await call("PUT", { body: noise(size), headers: { "x-amz-checksum-crc32": "AAAAAQ==" } });
    expect(answer.code).toBe("BadDigest");
    await waitFor("the upstream's request to be cut", () => upstream.requests.every(({ closed }) => closed));
    expect(upstream.requests.filter(({ ended }) => ended)).toEqual([]);

    expect((await call("PUT", { body: noise(size) })).status).toBe(200);
    expect(upstream.requests.at(-1)).toMatchObject({ ended: true, headers: { "content-length": String(size) } });
  });

  test("a client that stops reading holds the upstream back, and one that leaves ends its answer", async () => {
    let progress;
    upstream.answerWith((_, response) => {
      progress = pour(response.writeHead(200, { ...OBJECT_HEADERS, "content-length": HUGE }));
    });
    const request = (await open("GET")).end();
    await once(request, "response");
    expect(await bytesAtStandstill(progress)).toBeLessThan(HUGE / 4);
    request.destroy();
    await waitFor("the upstream's answer to be cut", () => upstream.requests[0].closed);
  });

  test("an upstream that stops reading holds the client back, and a client that leaves ends its request", async () => {
    let resume;
    upstream.answerWith((...parameters) => {
      resume = () => accepting(...parameters);
    });
    const request = await open("PUT", { "content-length": String(HUGE) });
    const progress = pour(request);
    await waitFor("the upstream's request", () => resume);
    expect(await bytesAtStandstill(progress)).toBeLessThan(HUGE / 4);
    request.destroy();
    resume();
    await waitFor("the upstream's request to be cut", () => upstream.requests[0].closed);
    expect(upstream.requests[0].ended).toBe(false);
  });

  test("connections are used again", async () => {
    upstream.answerWith((_, response) => response.writeHead(200, { ...OBJECT_HEADERS, "content-length": 0 }).end());
    for (const method of Array(5).fill(["GET", "HEAD"]).flat()) expect((await call(method)).status).toBe(200);
    expect(new Set(upstream.requests.map(({ port }) => port)).size).toBeLessThan(5);
  });

  describe("with a short time-out", () => {
    beforeAll(() => server.restart({ BUCKETPASS_UPSTREAM_TIMEOUT_SECONDS: "1" }));

    test("no answer is a 503, and is not asked for again", async () => {
      upstream.answerWith((_request, _response, afterBody) => afterBody(() => {}));
      for (const answer of await Promise.all([call("GET"), call("PUT", { body: noise(MIB) })])) {
        expect(answer.status).toBe(503);
        expect(JSON.stringify(await server.logOf(answer))).toContain("timed out");
      }
      await waitFor("both to be given up", () => upstream.requests.every(({ closed }) => closed));
      expect(upstream.requests.length).toBeLessThanOrEqual(2);
    });

    test("an answer that stalls is cut", async () => {
      upstream.answerWith((_, response) =>
        response.writeHead(200, { ...OBJECT_HEADERS, "content-length": MIB }).write("x"),
      );
      await expect(call("GET")).rejects.toMatchObject({ code: "ECONNRESET" });
    });

    test("a copy whose source stalls is a 503", async () => {
      expect(await copiesOfBrokenSource(() => {})).toEqual(BOTH_UNAVAILABLE);
    });

    test("an upstream that takes no more of a body is given up", async () => {
      upstream.answerWith(() => {});
      const before = server.logs().length;
      const request = await open("PUT", { "content-length": String(HUGE) });
      pour(request);
      const line = await waitFor("the refusal", () =>
        server
          .logs()
          .slice(before)
          .find(({ status }) => status === 503),
      );
      expect(JSON.stringify(line)).toContain("timed out");
      request.destroy();
    });

    test("a client that pauses for longer is not", async () => {
      upstream.answerWith(accepting);
      const request = await open("PUT", { "content-length": String(2 * MIB) });
      const answered = once(request, "response");
      request.write(noise(MIB));
      await sleep(2500);
      request.end(noise(MIB));
      expect((await answered)[0].resume().statusCode).toBe(200);
    });

    test("an upstream that is down is a 503", async () => {
      await upstream.stop();
      upstream = undefined;
      expect((await call("GET")).code).toBe("ServiceUnavailable");
    });
  });
});
