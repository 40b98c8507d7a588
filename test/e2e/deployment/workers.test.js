// Where Workers hand over a request, or send a reply, otherwise than Node does. Both runtimes take the same requests.
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { adminClient } from "../../support/admin.js";
import { startFleet } from "../../support/fleet.js";
import { send } from "../../support/http.js";
import { expectRefusal, MISMATCH } from "../../support/outcomes.js";
import { createBucket, openSession } from "../../support/provision.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { presign, sendSigned, sign, withHeaders } from "../../support/signing.js";

let bucket;
let session;

beforeAll(async () => {
  bucket = await createBucket(server);
  session = await openSession(bucket);
});

describe("a repeated header", () => {
  /** Signs the values joined by ",", as SigV4 has it, and sends each on a line of its own. */
  async function sendRepeated(request, name, values) {
    const signed = await sign(server, session, withHeaders(request, { [name]: values.join(",") }));
    return send(server, withHeaders(signed, { [name]: values }));
  }
  const write = (key) => ({ method: "PUT", target: bucket.path(key), body: "text" });

  test("is accepted as a list of object attributes", async () => {
    await bucket.put("sized", "text");
    const request = { target: `${bucket.path("sized")}?attributes` };
    const { status, text } = await sendRepeated(request, "x-amz-object-attributes", ["ETag", "ObjectSize"]);
    expect(status).toBe(200);
    expect(text).toMatch(/<ETag>.*<ObjectSize>4</);
  });

  test("is accepted where it adds aws-chunked to a Content-Encoding", async () => {
    const headers = {
      "x-amz-content-sha256": "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
      "x-amz-decoded-content-length": "9",
      "x-amz-trailer": "x-amz-checksum-crc32",
    };
    const body = "9\r\n123456789\r\n0\r\nx-amz-checksum-crc32:y/Q5Jg==\r\n\r\n";
    const answer = await sendRepeated({ ...write("coded"), headers, body }, "content-encoding", ["br", "aws-chunked"]);
    expect(answer.status).toBe(200);
    expect(await bucket.get("coded")).toMatchObject({ text: "123456789", headers: { "content-encoding": "br" } });
  });

  test("is stored as it was signed, or refused with the way out", async () => {
    const repeated = () => sendRepeated(write("tagged"), "x-amz-meta-tags", ["a", "b"]);
    const once = () => sendRepeated(write("tagged"), "x-amz-meta-tags", ["a,b"]);
    const message = /x-amz-meta-tags .* Send each header once/;
    if (RUNTIME === "node") expect((await repeated()).status).toBe(200);
    else await expectRefusal({ faulty: repeated, sound: once, state: bucket.contents, ...MISMATCH, message });
    expect((await bucket.get("tagged")).headers["x-amz-meta-tags"]).toBe("a,b");
  });

  test.each([
    ["a,b", "a, b"],
    ["a, b", "a,b"],
  ])("does not let a signature of %j store %j", async (value, altered) => {
    const signed = await sign(server, session, withHeaders(write("spaced"), { "x-amz-meta-tags": value }));
    await expectRefusal({
      faulty: () => send(server, withHeaders(signed, { "x-amz-meta-tags": altered })),
      sound: () => send(server, signed),
      state: bucket.contents,
      ...MISMATCH,
    });
    expect((await bucket.get("spaced")).headers["x-amz-meta-tags"]).toBe(value);
  });
});

test("Accept-Encoding may be signed, as the Go SDK does, although Cloudflare overwrites it", async () => {
  const request = { method: "HEAD", target: `/${bucket.name}`, headers: { "accept-encoding": "identity" } };
  const signed = await sign(server, session, request);
  expect(signed.headers.authorization).toContain("SignedHeaders=accept-encoding;");
  expect((await send(server, signed)).status).toBe(200);
  expect((await send(server, withHeaders(signed, { "accept-encoding": "gzip" }))).status).toBe(403);
});

describe.each([
  ["in the header", sign],
  ["in the URL", presign],
])("with a signature %s", (_place, signWith) => {
  let home;
  beforeAll(async () => {
    home = await createBucket(server, { owner: bucket.owner });
  });

  /** Deletes with a signature for one path and another on the wire. Gives the keys that are gone afterwards. */
  async function keysDeletedBy(signedPath, sentPath) {
    const keys = ["a/b", "a\\b", "b"];
    await Promise.all(keys.map((key) => home.put(key, "text")));
    const signed = await signWith(server, home.owner.key, { method: "DELETE", target: `/${home.name}/${signedPath}` });
    const target = signed.target.replace(/^[^?]*/, `/${home.name}/${sentPath}`);
    const { status } = await send(server, { ...signed, target });
    const left = (await home.listing()).join("");
    const gone = keys.filter((key) => !left.includes(`<Key>${key.replace("\\", "%5C")}</Key>`));
    expect(gone.length === 0 ? [400, 403] : [204]).toContain(status);
    return gone;
  }

  test.each([
    ["a%5Cb", "a%5Cb", { node: ["a\\b"], workerd: ["a\\b"] }],
    ["a%5Cb", "a\\b", { node: [], workerd: ["a\\b"] }],
    // Cloudflare may turn a backslash into a slash before workerd sees it.
    ["a%5Cb", "a/b", { node: [], workerd: [] }],
    ["a/b", "a\\b", { node: [], workerd: [] }],
    ["a%5C..%5Cb", "b", { node: [], workerd: [] }],
    ["a/b", "a%5Cb", { node: [], workerd: [] }],
    ["a/../b", "a/../b", { node: [], workerd: [] }],
    ["a/./b", "a/./b", { node: [], workerd: [] }],
    ["a/../b", "a/%2E%2E/b", { node: [], workerd: [] }],
    ["a/b", "a/../b", { node: [], workerd: [] }],
    ["b", "a/../b", { node: [], workerd: ["b"] }],
  ])("for %s, sending %s touches no other key", async (signedPath, sentPath, expected) => {
    expect(await keysDeletedBy(signedPath, sentPath)).toEqual(expected[RUNTIME]);
  });
});

test.runIf(RUNTIME === "workerd")("a reply that Cloudflare could recode says no-transform", async () => {
  await bucket.put("plain", "text", { "cache-control": "max-age=5" });
  await bucket.put("packed", gzipSync("text"), { "content-encoding": "gzip" });
  async function cachingOf(key, coding) {
    const request = { target: bucket.path(key), headers: { "accept-encoding": coding } };
    return (await sendSigned(server, session, request)).headers["cache-control"];
  }
  expect(await cachingOf("plain", "gzip")).toBe("max-age=5, no-transform");
  expect(await cachingOf("packed", "identity")).toBe("no-transform");
  expect(await cachingOf("plain", "identity")).toBe("max-age=5");
});

test.runIf(RUNTIME === "workerd")("requests that meet in a cold isolate share no pending work", async () => {
  const own = await startServer();
  onTestFinished(own.stop);
  const home = await createBucket(own);
  const pass = await openSession(home);
  await own.restart();

  const write = (credentials, at) => sendSigned(own, credentials, { method: "PUT", target: home.path(at), body: "x" });
  const callers = Array(6).fill([pass, home.owner.key]).flat();
  const answers = await Promise.all(callers.map(write));
  expect(answers.map(({ status }) => status)).toEqual(callers.map(() => 200));
  expect(own.stderr()).not.toMatch(/different request/);
  expect(own.logs().filter(({ event }) => event === "background.failed")).toEqual([]);
});

test.runIf(RUNTIME === "workerd")("a Worker that lacks one secret serves nothing, not even to its admin", async () => {
  const { servers, stop } = await startFleet([{}, { BUCKETPASS_SEALING_KEYS: newRingEntry("k1") }]);
  onTestFinished(stop);
  const [lacking, complete] = servers.map((one) => adminClient(one));
  const message = expect.stringContaining("BUCKETPASS_SEALING_KEYS is not set");
  for (const target of ["/-/health", "/v1/s3/users"]) {
    expect(await lacking.call("GET", target)).toMatchObject({ status: 503, message });
    expect(await complete.call("GET", target)).toMatchObject({ status: 200 });
  }
});
