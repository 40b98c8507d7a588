import { execFile, execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { parseEnv } from "node:util";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { listen, send, xmlText } from "../../support/http.js";
import { createBucket } from "../../support/provision.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";

const FLOWS = fileURLToPath(new URL("../../../scripts/flows", import.meta.url));

/** Its sessions are short enough to wait for, and long enough for a flow on a loaded machine. */
let hasty;
beforeAll(async () => {
  hasty = await startServer({ BUCKETPASS_SESSION_SECONDS: "8" });
});
afterAll(() => hasty?.stop());

function runFlow(flow, parameters, variables) {
  const env = { PATH: process.env.PATH, ...variables };
  return new Promise((resolve) => {
    execFile(join(FLOWS, `${flow}.sh`), parameters, { env }, (error, stdout, stderr) => {
      resolve({ exitCode: error ? error.code : 0, stdout, stderr });
    });
  });
}

function variablesFor({ owner }, url) {
  const { accessKeyId, secretAccessKey } = owner.key;
  return { AWS_ENDPOINT_URL: url, AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey };
}

/** Runs a flow through a proxy. `distort` sees each answer of the real server, and may give changes to it. */
async function runDistorted(flow, bucket, distort, variables = {}) {
  const proxy = await listen(async (incoming, outgoing) => {
    const request = { method: incoming.method, target: incoming.url, headers: incoming.headers };
    const answer = await send(bucket.server, { ...request, body: await buffer(incoming) });
    const { status, text } = { ...answer, ...distort(answer, request) };
    outgoing.writeHead(status).end(text);
  });
  try {
    return await runFlow(flow, [bucket.name], { ...variablesFor(bucket, proxy.url), ...variables });
  } finally {
    proxy.stop();
  }
}

const failure = (complaint) => ({ exitCode: 1, stderr: expect.stringContaining(complaint) });
const errorDocument = (code) => `<Error><Code>${code}</Code></Error>`;

describe("the curl flows", () => {
  test.each(["create-session", "write-and-read", "read-only", "another-bucket", "altered-token"])(
    "%s passes, and leaves the bucket as it was",
    async (flow) => {
      const bucket = await createBucket(server);
      const other = await createBucket(server, { owner: bucket.owner });
      await bucket.put("bystander", "stays");
      const before = await bucket.contents();

      const result = await runFlow(flow, [bucket.name, other.name], variablesFor(bucket, `${server.url}/`));
      expect(result).toMatchObject({ exitCode: 0, stderr: "" });
      expect(await bucket.contents()).toEqual(before);
    },
  );

  test("keep secrets out of curl's arguments and out of their output", async ({ onTestFinished }) => {
    const folder = mkdtempSync(join(tmpdir(), "bucketpass-flows-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const curl = execFileSync("sh", ["-c", "command -v curl"], { encoding: "utf8" }).trim();
    writeFileSync(join(folder, "curl"), `#!/bin/sh\necho "$@" >> "$0.log"\nexec "${curl}" "$@"\n`, { mode: 0o755 });

    const bucket = await createBucket(server);
    const secrets = [bucket.owner.key.secretAccessKey];
    function noteSecrets({ text }) {
      if (text.includes("<Credentials>")) secrets.push(xmlText(text, "SecretAccessKey"), xmlText(text, "SessionToken"));
    }
    const result = await runDistorted("read-only", bucket, noteSecrets, {
      PATH: folder + delimiter + process.env.PATH,
    });

    const visible = readFileSync(join(folder, "curl.log"), "utf8") + result.stdout + result.stderr;
    expect(result.exitCode).toBe(0);
    expect(visible).toContain("--aws-sigv4");
    expect(secrets).toHaveLength(5);
    for (const secret of secrets) expect(visible).not.toContain(secret);
  });

  test("name a variable that is missing", async () => {
    expect(await runFlow("all", [], { AWS_ENDPOINT_URL: server.url })).toMatchObject(failure("AWS_ACCESS_KEY_ID"));
  });

  test("all.sh fails if one flow does, and names it", async () => {
    const variables = { ...variablesFor(await createBucket(server), server.url), AWS_SECRET_ACCESS_KEY: 'wr"o\\ng' };
    const result = await runFlow("all", [], variables);
    expect(result).toMatchObject(failure("got 403 SignatureDoesNotMatch"));
    expect(result.stderr).toMatch(/wrong answer: create-session .* expired-token\n/);
  });

  test.each(["AccessKeyId", "SecretAccessKey", "SessionToken", "Expiration"])(
    "create-session fails on a session without its %s",
    async (name) => {
      const distort = ({ text }) => ({ text: text.replace(new RegExp(`<${name}>.*</${name}>`), "") });
      const result = await runDistorted("create-session", await createBucket(server), distort);
      expect(result).toMatchObject(failure(`has no ${name}`));
    },
  );

  test.each(["write-and-read", "read-only"])("%s fails on other bytes, and still cleans up", async (flow) => {
    const bucket = await createBucket(server);
    const distort = (_answer, { method, target }) => method === "GET" && target.endsWith(".txt") && { text: "other" };
    expect(await runDistorted(flow, bucket, distort)).toMatchObject(failure("does not hold what was written"));
    expect(await bucket.contents()).toEqual([]);
  });
});

// These test the scripts, which are the same whichever server the proxy distorts.
describe.runIf(RUNTIME === "node").each([
  { flow: "read-only", status: 403, code: "AccessDenied" },
  { flow: "another-bucket", status: 403, code: "AccessDenied" },
  { flow: "altered-token", status: 400, code: "InvalidToken" },
  { flow: "expired-token", status: 400, code: "ExpiredToken" },
])("the flow $flow", ({ flow, status, code }) => {
  const waits = flow === "expired-token";
  const newBucket = () => createBucket(waits ? hasty : server);

  test.for([
    { fault: "is served", wrong: { status: 200, text: "" }, got: "200" },
    { fault: "gets another code", wrong: { text: errorDocument("Other") }, got: `${status} Other` },
    { fault: "gets another status", wrong: { status: 500 }, got: `500 ${code}` },
  ])("fails if the faulty request $fault", { concurrent: waits }, async ({ wrong, got }, { expect }) => {
    const result = await runDistorted(flow, await newBucket(), (answer) => answer.code === code && wrong);
    expect(result).toMatchObject(failure(`expected ${status} ${code}, got ${got}.`));
  });

  test("fails on a server that refuses every session alike", { concurrent: waits }, async ({ expect }) => {
    const distort = (_answer, { headers }) => headers["x-amz-s3session-token"] && { status, text: errorDocument(code) };
    expect(await runDistorted(flow, await newBucket(), distort)).toMatchObject(failure(`, got ${status} ${code}.`));
  });
});

test("all.sh passes with nothing but demo.env, and says that it waits", async () => {
  const result = await runFlow("all", [], parseEnv(readFileSync(join(hasty.dataDir, "demo.env"), "utf8")));
  expect(result).toMatchObject({ exitCode: 0, stderr: "" });
  expect(result.stdout).toMatch(/Waiting until the session expires at .*\nok .*: 400 ExpiredToken\n/);
});
