// Names under .test resolve nowhere, so whatever reaches one has gone through the proxy here, which knows only loopback.
import { readFileSync } from "node:fs";
import { createServer as createTlsServer } from "node:https";
import { connect } from "node:net";
import { devNull } from "node:os";
import { describe, expect, onTestFinished, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { lacksOpenssl, makeCertificate } from "../../support/certificates.js";
import { commandLine, scratchFile, scratchFolder } from "../../support/cli.js";
import { listen } from "../../support/http.js";
import { askWithToken, FaultyProvider } from "../../support/oidc.js";
import { createBucket, openSession, uniqueName } from "../../support/provision.js";
import { createRole, createRoleHolder } from "../../support/roles.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { server as store } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { awsConfig, createUpstream, relay } from "./helpers.js";

const LOGIN = `Basic ${Buffer.from("user:p@ss").toString("base64")}`;

/** Tunnels each host to its port on loopback, and drops any other. `asked` lists the hosts. */
async function startProxy(ports) {
  const asked = [];
  const { server, port, stop } = await listen((_request, response) => response.writeHead(405).end());
  onTestFinished(stop);
  server.on("connect", ({ url, headers }, socket) => {
    asked.push(url);
    socket.on("error", () => {});
    if (headers["proxy-authorization"] !== LOGIN) return socket.end("HTTP/1.1 407 Who is it\r\n\r\n");
    if (!ports[url]) return socket.end();
    const onward = connect(ports[url], "127.0.0.1", () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
    socket.pipe(onward.on("error", () => socket.destroy())).pipe(socket);
  });
  return { asked, url: `http://user:p%40ss@127.0.0.1:${port}` };
}

async function serveTls(names, listener = relay()) {
  const { cert, key, certFile } = makeCertificate(scratchFolder(), uniqueName("authority"), names);
  const { port, stop } = await listen(listener, (handler) => createTlsServer({ cert, key }, handler));
  onTestFinished(stop);
  return { port, trust: { NODE_EXTRA_CA_CERTS: certFile } };
}

async function start(variables) {
  const server = await startServer(variables);
  onTestFinished(server.stop);
  return server;
}

async function problemsWith(variables) {
  return JSON.parse((await commandLine(store, variables)("doctor --json")).stdout).problems;
}

describe.runIf(RUNTIME === "node" && !lacksOpenssl)("an https upstream", () => {
  test("is used with a private authority, and refused without it or under another name", async () => {
    const own = await serveTls("IP:127.0.0.1");
    const { variables } = await createUpstream(`https://127.0.0.1:${own.port}`);
    const bucket = await createBucket(await start({ ...variables, ...own.trust }));
    await bucket.put("key", "text");
    expect((await bucket.get("key")).text).toBe("text");
    expect(await problemsWith(variables)).toEqual([expect.stringMatching(/self.signed/)]);

    const other = await serveTls("DNS:other.test");
    const misnamed = { ...variables, ...other.trust, BUCKETPASS_UPSTREAM_ENDPOINT: `https://127.0.0.1:${other.port}` };
    expect(await problemsWith(misnamed)).toEqual([expect.stringContaining("does not match")]);
  });
});

describe.runIf(RUNTIME === "node" && !lacksOpenssl)("an outbound proxy", () => {
  test("carries the calls to the upstream, STS, an OIDC provider and the issuer, and those of the command line", async () => {
    const provider = new FaultyProvider("https://oidc.test");
    const toStore = relay();
    const tls = await serveTls("DNS:store.test,DNS:sts.test,DNS:oidc.test", async (request, response) => {
      if (request.headers.host !== "oidc.test") return toStore(request, response);
      response.end(await provider.answer(request.url, request.headers).text());
    });
    const ports = { "store.test:443": tls.port, "sts.test:443": tls.port, "oidc.test:443": tls.port };
    const proxy = await startProxy(ports);
    const upstream = await createUpstream("https://store.test");
    const common = {
      ...upstream.place,
      ...tls.trust,
      https_proxy: proxy.url,
      BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
      BUCKETPASS_UPSTREAM_CREDENTIALS: "aws-sdk",
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_ENDPOINT_URL_STS: "https://sts.test",
      AWS_CONFIG_FILE: scratchFile(awsConfig(await createRoleHolder(store, { bucket: upstream.bucket }))),
      AWS_SHARED_CREDENTIALS_FILE: devNull,
    };
    const issuer = await start(common);
    const bucket = await createBucket(issuer);
    await bucket.put("key", "x".repeat(200_000));
    const role = await createRole(bucket, { trust: provider.trust() });
    const signedIn = await askWithToken(issuer, role, await provider.token());
    expect(signedIn.status, signedIn.message).toBe(200);

    const issuerTls = await serveTls("DNS:issuer.test,DNS:admin.test", relay(undefined, issuer));
    Object.assign(ports, { "issuer.test:443": issuerTls.port, "admin.test:443": issuerTls.port });
    const both = scratchFile([tls, issuerTls].map(({ trust }) => readFileSync(trust.NODE_EXTRA_CA_CERTS)).join(""));
    const validator = await start({
      ...common,
      NODE_EXTRA_CA_CERTS: both,
      BUCKETPASS_ISSUER_URL: "https://issuer.test",
    });
    const session = await openSession({ ...bucket, server: validator });
    expect((await sendSigned(validator, session, { target: bucket.path("key") })).text).toHaveLength(200_000);

    const cli = commandLine(issuer, {
      HTTPS_PROXY: proxy.url,
      NODE_EXTRA_CA_CERTS: both,
      BUCKETPASS_ADMIN_TOKEN: issuer.adminToken,
    });
    for (const url of ["https://admin.test", issuer.url]) {
      expect((await cli(`bucket list --url ${url}`)).stdout).toContain(bucket.name);
    }
    expect(new Set(proxy.asked)).toEqual(new Set(Object.keys(ports)));
  });

  test("is named, without its password, when it refuses or drops a call, and cannot vouch for a certificate", async () => {
    const tls = await serveTls("DNS:other.test");
    const ports = {};
    const proxy = await startProxy(ports);
    const variables = { ...(await createUpstream("https://store.test")).variables, ...tls.trust };
    const through = async (url) => (await problemsWith({ ...variables, HTTPS_PROXY: url })).join();
    expect(await through(proxy.url)).toMatch(/The proxy 127.0.0.1:\d+ gave no connection to store.test:443/);
    const refused = await through(proxy.url.replace("p%40ss", "mistaken"));
    expect(refused).toContain("answered 407");
    expect(refused).not.toContain("mistaken");
    expect(refused).toContain("add store.test to NO_PROXY");
    expect(await through(proxy.url.replace("p%40ss", "100%"))).toContain("answered 407");
    ports["store.test:443"] = tls.port;
    expect(await through(proxy.url)).toContain("does not match");
  });
});
