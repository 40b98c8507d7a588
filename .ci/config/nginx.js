// Starts nginx with a block of the docs, in front of the site, and sends signed requests through it.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { Agent } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { S3 } from "@aws-sdk/client-s3";
import { freePort, launch } from "./support.js";

const ODD_KEYS = ["a//b", "a/..b/.c", "a b+c", "100%25 ?#&=", "ключ/日本語", "folder/"];
const METADATA = { snake_case: "1", "with.dot": "2" };
/** Far over nginx's own limit of 1 MB. */
const LARGE = 32 * 1024 * 1024;

function wholeConfiguration(block, port, { server, tls }) {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  const filledIn = block
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replace("http://127.0.0.1:9000", server.url)
    .replace("/etc/bucketpass/fullchain.pem", tls.certificate)
    .replace("/etc/bucketpass/privkey.pem", tls.key);
  return `daemon off; pid nginx.pid; events {} http { access_log off; ${temporary.join(" ")}\n${filledIn}}`;
}

function isListening(port) {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(Boolean(socket.end())));
    socket.on("error", () => resolve(false));
  });
}

export async function loadNginx(block, site) {
  const { folder, server, alice, tls, bucketpass } = site;
  const port = await freePort();
  writeFileSync(join(folder, "nginx.conf"), wholeConfiguration(block, port, site));
  const nginx = launch(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
  await nginx.until("nginx to listen", () => isListening(port));

  const s3 = new S3({
    endpoint: `https://127.0.0.1:${port}`,
    region: alice.AWS_REGION,
    credentials: { accessKeyId: alice.AWS_ACCESS_KEY_ID, secretAccessKey: alice.AWS_SECRET_ACCESS_KEY },
    maxAttempts: 1,
    // From an address that is not the proxy's, so that the log shows whose it took.
    requestHandler: { httpsAgent: new Agent({ ca: readFileSync(tls.certificate), localAddress: "127.0.0.2" }) },
  });
  async function putAndGet(Bucket, Key, Body) {
    await s3.putObject({ Bucket, Key, Body, Metadata: METADATA });
    const object = await s3.getObject({ Bucket, Key });
    assert.deepEqual(object.Metadata, METADATA);
    assert(Body.equals(await object.Body.transformToByteArray()), `${Key} came back changed.`);
  }

  for (const key of ODD_KEYS) await putAndGet("photos", key, Buffer.from(key));
  const listed = (await s3.listObjectsV2({ Bucket: "photos" })).Contents.map(({ Key }) => Key);
  for (const key of ODD_KEYS) assert(listed.includes(key), `${key} is not among ${listed}.`);
  // The longest key, of characters that each take three in a URL.
  await putAndGet("photos", "é".repeat(512), Buffer.from("long"));

  // The SDK opens a session for this bucket.
  const bucket = `port${port}--local-az1--x-s3`;
  await bucketpass("bucket", "create", bucket, "--owner", "alice");
  await putAndGet(bucket, "large", randomBytes(LARGE));
  await server.until("the client's address in the log", () => server.said.stdout.includes('"source":"127.0.0.2"'));
  s3.destroy();
  await nginx.stop();
}
