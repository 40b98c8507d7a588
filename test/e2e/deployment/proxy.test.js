import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { DOMAIN, httpsClient, lacksOpenssl, makeCertificate } from "../../support/certificates.js";
import { DENIED, outcomeOf } from "../../support/outcomes.js";
import { askForSession, createBucket, createUser, grant } from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { sendSigned } from "../../support/signing.js";

/** Linux has all of 127.0.0.0/8 on loopback, so a proxy can have another address than its clients. */
const [CLIENT, PROXY, STRANGER] = ["127.0.0.1", "127.0.0.2", "127.0.0.3"];
const from = (address) => ({ IpAddress: { "aws:SourceIp": address } });

describe.runIf(RUNTIME === "node" && process.platform === "linux" && !lacksOpenssl)("behind a proxy", () => {
  const proxies = [];
  let server;
  let certificate;
  let bucket;
  let user;

  beforeAll(async () => {
    server = await startServer({ BUCKETPASS_DOMAINS: DOMAIN, BUCKETPASS_TRUSTED_PROXIES: PROXY });
    certificate = makeCertificate(server.scratch, "proxy");
    [bucket, user] = await Promise.all([createBucket(server), createUser(server)]);
  });

  afterAll(async () => {
    for (const proxy of proxies) proxy.close().closeAllConnections();
    await server?.stop();
  });

  /** A reverse proxy that keeps Host, appends to X-Forwarded-For and sets X-Forwarded-Proto, and then `overrides`. */
  async function startProxy({ to = server, localAddress = PROXY, tls, overrides } = {}) {
    function forward(incoming, outgoing) {
      const hops = [incoming.headers["x-forwarded-for"] ?? [], incoming.socket.remoteAddress].flat();
      const forwarded = { "x-forwarded-for": hops.join(", "), "x-forwarded-proto": tls ? "https" : "http" };
      const headers = { ...incoming.headers, ...forwarded, ...overrides };
      const options = { method: incoming.method, path: incoming.url, headers, localAddress, agent: false };
      const onward = http.request(to.url, options, (reply) => {
        reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers));
      });
      incoming.pipe(onward.on("error", () => outgoing.destroy()));
    }
    const proxy = tls ? https.createServer({ cert: tls.cert, key: tls.key }, forward) : http.createServer(forward);
    proxies.push(proxy);
    await once(proxy.listen(0, CLIENT), "listening");
    const { port } = proxy.address();
    return { port, url: `http://${CLIENT}:${port}` };
  }

  async function askThrough(proxy, condition, headers = {}) {
    await grant(bucket, user, { condition });
    return askForSession({ ...bucket, server: proxy }, user.key, { headers, unsigned: Object.keys(headers) });
  }

  test("the SDK is judged by its own address and its own TLS", async () => {
    await grant(bucket, user, { condition: { ...from(CLIENT), Bool: { "aws:SecureTransport": true } } });
    const note = { Bucket: bucket.name, Key: "note", Body: "text" };
    const secure = httpsClient((await startProxy({ tls: certificate })).port, user.key, certificate);
    await secure.putObject(note);
    expect(await readText(secure, bucket.name, "note")).toBe("text");

    const plain = s3Client(await startProxy(), user.key, { domain: DOMAIN });
    expect(await outcomeOf(plain.putObject(note))).toMatchObject(DENIED);
  });

  test("a client's own X-Forwarded-For counts for nothing, through two proxies or none", async () => {
    const claim = { "x-forwarded-for": `203.0.113.7, ${PROXY}` };
    for (const way of [await startProxy({ to: await startProxy() }), server]) {
      const refusal = await askThrough(way, from("203.0.113.7"), claim);
      expect(refusal).toMatchObject(DENIED);
      expect(await server.logOf(refusal)).toMatchObject({ source: CLIENT });
      expect(await askThrough(way, from(CLIENT), claim)).toMatchObject({ status: 200 });
    }
  });

  test("a proxy that is not trusted is a client like any other", async () => {
    const proxy = await startProxy({ localAddress: STRANGER, overrides: { "x-forwarded-proto": "https" } });
    expect(await askThrough(proxy, from(CLIENT))).toMatchObject(DENIED);
    const truth = { ...from(STRANGER), Bool: { "aws:SecureTransport": false } };
    expect(await askThrough(proxy, truth)).toMatchObject({ status: 200 });
  });

  test("a trusted proxy's garbage gives no address, rather than the proxy's own", async () => {
    const proxy = await startProxy({ overrides: { "x-forwarded-for": `${CLIENT}, unknown` } });
    expect(await askThrough(proxy, from("127.0.0.0/8"))).toMatchObject(DENIED);
    expect(await askThrough(proxy, { Null: { "aws:SourceIp": true } })).toMatchObject({ status: 200 });
  });

  test("X-Forwarded-Host names no bucket", async () => {
    const other = await createBucket(server, { owner: bucket.owner });
    await Promise.all([bucket.put("whose", "ours"), other.put("whose", "theirs")]);
    const proxy = await startProxy({ overrides: { "x-forwarded-host": `${other.name}.${DOMAIN}` } });
    const request = { target: "/whose", headers: { host: `${bucket.name}.${DOMAIN}` } };
    expect(await sendSigned(proxy, bucket.owner.key, request)).toMatchObject({ status: 200, text: "ours" });
  });
});
