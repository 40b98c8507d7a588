import { createHmac } from "node:crypto";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { FaultyProvider } from "../../support/oidc.js";
import { createBucket, openSession } from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { presign, sendSigned, sign, withHeaders } from "../../support/signing.js";

const AGENT = "aws-sdk-js/3.931.0";
const LEADING_SLASH = { status: 400, code: "InvalidArgument", message: expect.stringContaining("cannot start with") };
let server, bucket, session;

beforeAll(async () => {
  server = await startServer({ BUCKETPASS_SIGNATURE_V2: "true", BUCKETPASS_AUDIT_DATA_REQUESTS: "true" });
  bucket = await createBucket(server);
  session = await openSession(bucket);
  await bucket.put("note", "text");
});
afterAll(() => server?.stop());

describe('nothing unsigned turns the key "/" into a bucket call', () => {
  const asSdk = (request) => send(server, withHeaders(request, { "user-agent": AGENT }));

  test("in a presigned URL, where signed parameters alone decide", async () => {
    const target = bucket.path("/");
    expect(await asSdk(await presign(server, session, { target }))).toMatchObject(LEADING_SLASH);
    const withAgent = await presign(server, session, { target, headers: { "x-amz-user-agent": AGENT } });
    expect(await send(server, withAgent)).toMatchObject(LEADING_SLASH);

    const listing = await presign(server, session, { target: `${target}?list-type=2` });
    expect((await send(server, withHeaders(listing, { "user-agent": "Botocore/1.43" }))).text).toContain("<Key>note<");
  });

  test("under a signature in the header", async () => {
    const empty = await createBucket(server);
    const request = { method: "DELETE", target: empty.path("/") };
    expect(await asSdk(await sign(server, empty.owner.key, request))).toMatchObject(LEADING_SLASH);
    expect(await empty.listing()).toEqual([]);
    const fromSdk = withHeaders(request, { "x-amz-user-agent": AGENT });
    expect((await sendSigned(server, empty.owner.key, fromSdk)).status).toBe(204);
  });

  test("under Version 2", async () => {
    const { accessKeyId, secretAccessKey } = bucket.owner.key;
    const date = new Date().toUTCString();
    function signed(target) {
      const signature = createHmac("sha1", secretAccessKey).update(`GET\n\n\n${date}\n${target}`).digest("base64");
      return { target, headers: { date, authorization: `AWS ${accessKeyId}:${signature}` } };
    }
    const request = signed(bucket.path("/"));
    expect(await asSdk(request)).toMatchObject(LEADING_SLASH);
    expect(await send(server, { ...request, target: `${request.target}?list-type=2` })).toMatchObject(LEADING_SLASH);
    expect((await send(server, signed(bucket.path("")))).status).toBe(200);
  });
});

describe("no credential reaches the log", () => {
  /** The log lines of requests that have this text in each place from which text is logged. */
  async function linesWith(text) {
    const inPath = encodeURIComponent(text);
    const asAdmin = (...call) => adminClient(server).call(...call);
    const answers = await Promise.all([
      send(server, { target: `/${bucket.name}/${inPath}` }),
      send(server, { target: `/${inPath}` }),
      send(server, { target: `/${inPath.replace(/%2F(?!.*%2F)/, "/")}` }),
      send(server, { target: `/${bucket.name}?${inPath}&${inPath}` }),
      send(server, { target: `/${bucket.name}?session`, headers: { "x-bucketpass-prefix": text } }),
      send(server, { target: `/${bucket.name}?session`, headers: { "x-amz-create-session-mode": text } }),
      send(server, { method: "OPTIONS", target: bucket.path("note"), headers: { origin: text } }),
      sendSigned(server, session, {
        method: "PUT",
        target: bucket.path("copy"),
        headers: { "x-amz-copy-source": `${bucket.name}/a-${inPath}` },
      }),
      asAdmin("DELETE", `/v1/s3/users/${inPath}`),
      asAdmin("POST", "/v1/s3/revocations", { user: text }),
    ]);
    return JSON.stringify(await Promise.all(answers.map(server.logOf)));
  }

  function expectNoPartOf(secret, lines) {
    const plain = lines.replace(/%(25)*(2F|2B)/g, (_escape, _again, hex) => (hex === "2F" ? "/" : "+"));
    const parts = secret.match(/.{12}/g);
    expect(parts.filter((part) => plain.includes(part))).toEqual([]);
  }

  test.each([
    ["its ? encoded", (url) => url.replace("?", "%3F")],
    ["& in the place of its ?", (url) => url.replace("?", "&")],
    ["&amp; for each &", (url) => url.replace("?", "%3F").replaceAll("&", "&amp;")],
    ["its query encoded twice", (url) => url.replace(/\?.*/, (query) => encodeURIComponent(encodeURIComponent(query)))],
  ])("from a presigned URL with %s", async (_what, spoil) => {
    const { target } = await presign(server, session, { target: bucket.path("note") });
    const line = await server.logOf(await send(server, { target: spoil(target) }));
    const lines = JSON.stringify(line) + (await linesWith(spoil(target)));
    expect(lines).toContain("note");
    expectNoPartOf(session.sessionToken, lines);
    expectNoPartOf(/X-Amz-Signature=(\w+)/.exec(target)[1], lines);
  });

  test.each([
    ["a session token", () => session.sessionToken],
    ["the admin token", () => server.adminToken],
    ["a secret key", () => "q7Lw/Xz0RtB+4mKd9VhYs2NcE8uGaP/1oJfT6iWb"],
    ["a JWT", () => new FaultyProvider("https://id.test").token()],
  ])("from %s that comes without its name", async (_what, make) => {
    const secret = await make();
    const lines = await linesWith(secret);
    expect(lines).toContain("[masked]");
    expectNoPartOf(secret, lines);
  });
});
