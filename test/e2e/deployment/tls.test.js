import { generateKeyPairSync, randomBytes, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { connect } from "node:tls";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { checkPemPair } from "../../../src/node/tls.ts";
import { DOMAIN, httpsClient, lacksOpenssl, makeCertificate } from "../../support/certificates.js";
import { commandLine } from "../../support/cli.js";
import { send } from "../../support/http.js";
import { outcomeOf } from "../../support/outcomes.js";
import { createBucket, createUser, grant } from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { waitFor } from "../../support/wait.js";

describe.runIf(RUNTIME === "node" && !lacksOpenssl)("TLS", () => {
  let folder;
  let certificate;
  let server;
  let port;
  let bucket;
  let user;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "bucketpass-tls-"));
    certificate = makeCertificate(folder, "first");
    server = await startServer({ BUCKETPASS_DOMAINS: DOMAIN });
    port = new URL(server.url).port;
    [bucket, user] = await Promise.all([createBucket(server), createUser(server)]);
    await grant(bucket, user, { condition: { Bool: { "aws:SecureTransport": true } } });
    const inTheClear = s3Client(server, user.key, { domain: DOMAIN }).headBucket({ Bucket: bucket.name });
    expect(await outcomeOf(inTheClear)).toMatchObject({ status: 403 });
    await server.restart(certificate.variables);
  });

  afterAll(async () => {
    await server?.stop();
    rmSync(folder, { recursive: true, force: true });
  });

  test("serves the SDK on a virtual host under a wildcard certificate, with aws:SecureTransport", async () => {
    const s3 = httpsClient(port, user.key, certificate);
    const text = randomBytes(300_000).toString("hex");
    await s3.putObject({ Bucket: bucket.name, Key: "a/b", Body: Readable.from([text]), ContentLength: text.length });
    expect(await readText(s3, bucket.name, "a/b")).toBe(text);

    const onItsHost = { protocol: "https:", hostname: `${bucket.name}.${DOMAIN}` };
    expect(s3.sent).toMatchObject([
      { ...onItsHost, operation: "CreateSession", path: "/" },
      { ...onItsHost, operation: "PutObject", path: "/a/b" },
      { ...onItsHost, operation: "GetObject", path: "/a/b" },
    ]);
  });

  test("says https wherever it gives its address", () => {
    const url = `https://127.0.0.1:${port}`;
    expect(server.stderr()).toContain(`listening on ${url}\n`);
    expect(readFileSync(join(server.dataDir, "endpoint"), "utf8")).toBe(`${url}\n`);
    expect(readFileSync(join(server.dataDir, "demo.env"), "utf8")).toContain(`AWS_ENDPOINT_URL=${url}\n`);
  });

  test("serves the command line, once NODE_EXTRA_CA_CERTS names the certificate", async () => {
    const cli = commandLine(server, { BUCKETPASS_URL: `https://127.0.0.1:${port}` });
    expect(await cli("user list")).toMatchObject({ code: 1, stderr: expect.stringContaining("self-signed") });
    const trusting = await cli("user list", { env: { NODE_EXTRA_CA_CERTS: certificate.certFile } });
    expect(trusting).toMatchObject({ code: 0, stdout: expect.stringContaining(user.name) });
  });

  test("hangs up on plain http, and goes on serving", async () => {
    await expect(send(server, { target: "/-/health" })).rejects.toMatchObject({ code: "ECONNRESET" });
    expect(await servedSerial(port, [certificate])).toBe(certificate.serial);
  });

  test("takes up a renewed certificate by itself, and keeps the old one while the files do not fit", async () => {
    const [old, renewed] = [makeCertificate(folder, "old"), makeCertificate(folder, "renewed", "IP:127.0.0.1")];
    const own = await startServer({ ...old.variables, BUCKETPASS_DOMAINS: DOMAIN });
    onTestFinished(own.stop);
    const served = () => servedSerial(new URL(own.url).port, [old, renewed]);
    const logged = (what, isIt) => waitFor(what, () => own.logs().find(isIt));
    expect(await logged("the start", ({ serial }) => serial === old.serial)).not.toHaveProperty("warning");

    renameSync(renewed.certFile, old.certFile);
    const fault = await logged("the misfit", ({ event }) => event === "tls.not_reloaded");
    expect(fault.cause).toContain("is not the key of");
    expect(await served()).toBe(old.serial);

    renameSync(renewed.keyFile, old.keyFile);
    const loaded = await logged("the renewal", ({ serial }) => serial === renewed.serial);
    expect(loaded).toMatchObject({ event: "tls.loaded", warning: expect.stringContaining(`*.${DOMAIN}`) });
    expect(await served()).toBe(renewed.serial);
  });

  describe("does not start with", () => {
    function fileOf(content) {
      const path = join(folder, randomBytes(6).toString("hex"));
      writeFileSync(path, content);
      return path;
    }
    const otherKey = (options) =>
      generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem", ...options });
    const encrypted = { cipher: "aes-256-cbc", passphrase: "a passphrase" };

    test.each([
      ["no key", "KEY", () => "", "is not set"],
      ["a missing file", "CERT", () => join(folder, "missing"), "(ENOENT)"],
      ["the key in place of its path", "KEY", () => certificate.key, "must be the path of a file"],
      ["the key in place of the certificate", "CERT", () => certificate.keyFile, "holds no certificate"],
      ["a certificate in DER", "CERT", () => fileOf(new X509Certificate(certificate.cert).raw), "is not PEM"],
      ["a chain that is cut off", "CERT", () => fileOf(certificate.cert.repeat(2).slice(0, -99)), "cannot be used"],
      ["another key", "KEY", () => fileOf(otherKey()), "is not the key of"],
      ["an encrypted key", "KEY", () => fileOf(otherKey(encrypted)), "without a passphrase"],
    ])("%s", async (_what, kind, value, problem) => {
      const variable = `BUCKETPASS_TLS_${kind}_FILE`;
      const starting = startServer({ ...certificate.variables, [variable]: value() });
      const { exitCode, stderr } = await starting.then((started) => started.stop()).catch((error) => error);
      expect(exitCode).toBeGreaterThan(0);
      expect(stderr).toContain(`bucketpass: ${variable} `);
      expect(stderr).toContain(problem);
      expect(stderr).not.toContain(certificate.key.split("\n")[1]);
    });

    test("a certificate that has expired", () => {
      const end = Date.parse(new X509Certificate(certificate.cert).validTo);
      expect(checkPemPair(certificate, end).serialNumber).toBe(certificate.serial);
      expect(() => checkPemPair(certificate, end + 1)).toThrow("expired on");
    });
  });
});

test.runIf(RUNTIME === "workerd")("local workerd does not serve plain http to someone who asked for TLS", async () => {
  const starting = startServer({ BUCKETPASS_TLS_CERT_FILE: "tls.crt", BUCKETPASS_TLS_KEY_FILE: "tls.key" });
  await expect(starting).rejects.toThrow("BUCKETPASS_TLS_CERT_FILE does not apply to a Worker");
});

async function servedSerial(port, trusted) {
  const socket = connect({ host: "127.0.0.1", port, ca: trusted.map(({ cert }) => cert) });
  await once(socket, "secureConnect");
  const { serialNumber } = socket.getPeerX509Certificate();
  socket.destroy();
  return serialNumber;
}
