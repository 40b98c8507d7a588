// The upstream is a second bucketpass, and its STS is the provider.
import { cpSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { devNull } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { openUpstreamStore } from "../../../src/node/upstream.ts";
import { commandLine, run, scratchFile, scratchFolder } from "../../support/cli.js";
import { listen } from "../../support/http.js";
import { createBucket } from "../../support/provision.js";
import { createRoleHolder } from "../../support/roles.js";
import { ROOT, RUNTIME, startServer } from "../../support/server.js";
import { server as store } from "../../support/shared-server.js";
import { configOf } from "../../support/upstream-store.js";
import { waitFor } from "../../support/wait.js";
import { awsConfig, createUpstream, keyVariables, relay } from "./helpers.js";

const MINUTE = 60_000;
const SDK = { BUCKETPASS_UPSTREAM_CREDENTIALS: "aws-sdk" };

async function upstreamWithRole(endpoint = store.url) {
  const { bucket, place } = await createUpstream(endpoint);
  const holder = await createRoleHolder(store, { bucket });
  const aws = {
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_ENDPOINT_URL_STS: endpoint,
    AWS_CONFIG_FILE: scratchFile(awsConfig(holder)),
    AWS_SHARED_CREDENTIALS_FILE: devNull,
  };
  return { ...holder, place, aws };
}

async function expectToServe(variables) {
  const server = await startServer(variables);
  onTestFinished(server.stop);
  const bucket = await createBucket(server);
  await bucket.put("key", "text");
  expect((await bucket.get("key")).text).toBe("text");
}

test("sends a session token to the upstream", async () => {
  const { place, session } = await upstreamWithRole();
  await expectToServe({ ...place, ...keyVariables(session) });
});

describe.runIf(RUNTIME === "node")("the AWS SDK's providers", () => {
  test("serve a server, and doctor from an --env file", async () => {
    const { place, aws } = await upstreamWithRole();
    await expectToServe({ ...place, ...aws, ...SDK });
    const lines = Object.entries({ ...place, ...aws, ...SDK }).map(([name, value]) => `${name}=${value}\n`);
    const { findings } = await commandLine(store).json(["doctor", "--env", scratchFile(lines.join(""))]);
    expect(findings[0]).toMatchObject({ feature: "putIfAbsent", verdict: "honoured" });
  });

  test("are asked again before the expiry, and their failure fails no request", async () => {
    const keys = new Set();
    let isDown = false;
    const proxy = await listen(
      relay(({ method, headers }, passOn) => {
        if (method === "HEAD") keys.add(headers["x-amz-security-token"]);
        return method === "POST" && isDown ? { status: 503 } : passOn();
      }),
    );
    onTestFinished(proxy.stop);
    const { bucket, place, aws } = await upstreamWithRole(proxy.url);
    await bucket.put("key", "text");
    for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) vi.stubEnv(name, undefined);
    for (const [name, value] of Object.entries(aws)) vi.stubEnv(name, value);
    onTestFinished(vi.unstubAllEnvs);

    let ahead = 0;
    const logged = [];
    const surroundings = { now: () => Date.now() + ahead, log: (event) => logged.push(event) };
    const front = openUpstreamStore(configOf({ ...place, ...SDK }), surroundings);
    onTestFinished(front.close);
    const read = async () => expect(await front.head({ bucket: "", prefix: "" }, "key")).toMatchObject({ size: 4 });
    await read();

    isDown = true;
    ahead = 11 * MINUTE;
    await read();
    await waitFor("the renewal to fail", () => logged.includes("upstream.credentials_not_renewed"));
    await read();
    expect(keys.size).toBe(1);

    isDown = false;
    ahead = 12 * MINUTE;
    await waitFor("new credentials to be used", () => read().then(() => keys.size === 2));
  });

  test("stop the start with the package's name if it is not installed", async () => {
    const folder = scratchFolder();
    for (const name of ["dist", "package.json"]) cpSync(join(ROOT, name), join(folder, name), { recursive: true });
    mkdirSync(join(folder, "node_modules"));
    for (const name of readdirSync(join(ROOT, "node_modules")).filter((name) => name !== "@aws-sdk")) {
      symlinkSync(join(ROOT, "node_modules", name), join(folder, "node_modules", name), "junction");
    }
    const { place, aws } = await upstreamWithRole();
    const env = {
      ...place,
      ...aws,
      ...SDK,
      BUCKETPASS_PORT: "0",
      BUCKETPASS_DATA_DIR: join(folder, "data"),
      NODE_PATH: "",
    };
    const { code, stderr } = await run(process.execPath, [join(folder, "dist/cli/main.js"), "serve"], { env });
    expect(stderr).toContain("npm install @aws-sdk/credential-provider-node");
    expect(code).toBe(1);
  });
});
