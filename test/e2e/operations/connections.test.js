import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect } from "node:tls";
import { describe, expect, onTestFinished, test } from "vitest";
import { DOMAIN, httpsClient, lacksOpenssl, makeCertificate } from "../../support/certificates.js";
import { scrape } from "../../support/metrics.js";
import { OK } from "../../support/outcomes.js";
import { askForSession, createBucket } from "../../support/provision.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { sign } from "../../support/signing.js";
import { beginUpload, openConnection, signedGet } from "../../support/transfers.js";
import { waitFor } from "../../support/wait.js";

const LIMIT = 8;

async function start(variables) {
  const server = await startServer({ BUCKETPASS_MAX_CONNECTIONS: String(LIMIT), ...variables });
  onTestFinished(() => server.halt("SIGKILL").then(server.stop));
  return { server, bucket: await createBucket(server) };
}

/** Opens three times the limit, sends each the text, and waits for the server to close those that are too many. */
async function crowd(server, text) {
  const sockets = [];
  while (sockets.length < 3 * LIMIT) {
    const { socket } = openConnection(server);
    await once(socket, "connect");
    socket.resume().write(text);
    sockets.push(socket);
  }
  await waitFor("the limit to hold", () => sockets.filter(({ closed }) => !closed).length <= LIMIT);
}

// On Workers, connections are Cloudflare's.
describe.runIf(RUNTIME === "node")("at MAX_CONNECTIONS", () => {
  test("strangers make room for a newcomer, and for one another", async () => {
    const { server, bucket } = await start();
    const upload = await beginUpload(server, bucket.owner.key, bucket.path("slow"), 4);
    await waitFor("the upload", async () => (await scrape(server))['requests_in_flight{lane="data"}'] === 1);
    const keptAlive = openConnection(server).socket;
    const request = await signedGet(server, bucket.owner.key, `/${bucket.name}?session`);
    const ask = async () => keptAlive.write(request) && String((await once(keptAlive, "data"))[0]);
    expect(await ask()).toContain("200 OK");

    const texts = [
      "",
      "GET /-/health HTTP/1.1\r\nHost: localhost\r\nPad: ",
      "GET /-/health HTTP/1.1\r\nHost: localhost\r\n\r\n",
      "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n",
    ];
    for (const text of texts) {
      await crowd(server, text);
      expect(await askForSession(bucket, bucket.owner.key)).toMatchObject(OK);
    }
    expect(await ask()).toContain("200 OK");
    upload.outgoing.end("data");
    expect(await upload.answer).toMatchObject(OK);
  });

  test("idle connections of proven senders make room too", async () => {
    const { server, bucket } = await start();
    const request = await signedGet(server, bucket.owner.key, `/${bucket.name}?session`);
    const sockets = [];
    while (sockets.length < 2 * LIMIT) {
      const { socket } = openConnection(server);
      socket.write(request);
      expect(String((await once(socket, "data"))[0])).toContain("200 OK");
      sockets.push(socket);
    }
    await waitFor("the oldest to be closed", () => sockets[0].closed);
  });

  test.skipIf(lacksOpenssl)("handshakes that never end make room, and leave a proven upload alone", async () => {
    const folder = mkdtempSync(join(tmpdir(), "bucketpass-tls-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const certificate = makeCertificate(folder, "server");
    const { server, bucket } = await start({ BUCKETPASS_DOMAINS: DOMAIN });
    await server.restart(certificate.variables);
    const { port } = new URL(server.url);

    const headers = { "content-length": "4", "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
    const signed = await sign(server, bucket.owner.key, { method: "PUT", target: bucket.path("slow"), headers });
    const lines = Object.entries({ ...signed.headers, expect: "100-continue" }).map((pair) => pair.join(": "));
    const upload = connect({ host: "127.0.0.1", port, ca: certificate.cert });
    onTestFinished(() => upload.destroy());
    upload.write(`PUT ${signed.target} HTTP/1.1\r\n${lines.join("\r\n")}\r\n\r\n`);
    expect(String((await once(upload, "data"))[0])).toContain("100 Continue");

    await crowd(server, "");
    const listed = await httpsClient(port, bucket.owner.key, certificate).listObjectsV2({ Bucket: bucket.name });
    expect(listed).toMatchObject({ KeyCount: 0 });
    upload.write("data");
    expect(String((await once(upload, "data"))[0])).toContain("200 OK");
  });
});
