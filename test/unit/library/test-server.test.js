import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { S3 } from "@aws-sdk/client-s3";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { startTestServer } from "../../../src/index.ts";
import { begin, send } from "../../support/http.js";
import { readText } from "../../support/sdk.js";
import { sign } from "../../support/signing.js";

let scratch;
beforeEach(() => {
  scratch = mkdtempSync(join(tmpdir(), "bucketpass-temporary-"));
  vi.stubEnv("TMPDIR", scratch);
  vi.stubEnv("AWS_EC2_METADATA_DISABLED", "true");
  vi.stubEnv("AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED", "true");
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
  rmSync(scratch, { recursive: true });
});

async function start(options) {
  const server = await startTestServer(options);
  onTestFinished(server.close);
  return server;
}

test("two servers share nothing, and each is ready for the SDK", async () => {
  const [one, other] = await Promise.all([start(), start()]);
  await new S3(one.config).putObject({ Bucket: one.bucket, Key: "k", Body: "data" });
  expect(await readText(new S3(one.config), one.bucket, "k")).toBe("data");
  await expect(readText(new S3(other.config), other.bucket, "k")).rejects.toMatchObject({ name: "NoSuchKey" });
  await Promise.all([one.close(), other.close()]);
});

test("it leaves the process as it was, says nothing, and ignores the environment", async () => {
  vi.stubEnv("BUCKETPASS_SESSION_SECONDS", "not a number");
  vi.stubEnv("BUCKETPASS_DATA_DIR", join(scratch, "real"));
  const said = [vi.spyOn(console, "log"), vi.spyOn(console, "warn"), vi.spyOn(process.stderr, "write")];
  const state = () => ({
    listeners: process.eventNames().map((name) => [name, process.listenerCount(name)]),
    globals: [Request, Response, fetch],
    environment: { ...process.env },
  });
  const before = state();
  const server = await start();
  expect((await send(server, { target: `/${server.bucket}/k` })).status).toBe(403);
  expect(state()).toEqual(before);
  expect(readdirSync(scratch)).toEqual([expect.stringMatching(/^bucketpass-/)]);
  await server[Symbol.asyncDispose]();
  expect(readdirSync(scratch)).toEqual([]);
  expect(said.flatMap((spy) => spy.mock.calls)).toEqual([]);
});

test("closing does not wait for an upload that has stalled", async () => {
  const server = await start();
  const put = { method: "PUT", target: `/${server.bucket}/k`, headers: { expect: "100-continue" }, body: "data" };
  const { outgoing, answer } = begin(server, await sign(server, server.config.credentials, put));
  await new Promise((resolve) => outgoing.once("continue", resolve));
  await Promise.all([server.close(), expect(answer).rejects.toThrow()]);
  expect(readdirSync(scratch)).toEqual([]);
});

test("settings, the log and the clock can be given", async () => {
  let ahead = 0;
  const lines = [];
  const settings = { BUCKETPASS_REGION: "eu-west-1", BUCKETPASS_MAX_KEY_TTL: "P1D" };
  const server = await start({ settings, now: () => Date.now() + ahead, log: (line) => lines.push(JSON.parse(line)) });
  const s3 = new S3(server.config);
  await s3.putObject({ Bucket: server.bucket, Key: "k", Body: "data" });
  ahead = 301_000;
  await expect(readText(s3, server.bucket, "k")).rejects.toMatchObject({ name: "ExpiredToken" });
  expect(lines.at(-1).code).toBe("ExpiredToken");
  await server.close();
});

test("admin calls give JSON, and throw on an error", async () => {
  const server = await start();
  expect(await server.admin("POST", "/v1/s3/users", { name: "alice" })).toMatchObject({ name: "alice" });
  expect(await server.admin("DELETE", "/v1/s3/users/alice")).toBeUndefined();
  await expect(server.admin("GET", "/v1/s3/users/alice")).rejects.toThrow(/404.*NoSuchUser/s);
  await server.close();
});

test.each([
  [{ bucket: "Not A Name" }, "InvalidBucketName"],
  [{ settings: { BUCKETPASS_SESSION_SECONDS: "0" } }, "BUCKETPASS_SESSION_SECONDS"],
  [{ settings: { SESSION_SECONDS: "5" } }, "full names"],
  [{ settings: { BUCKETPASS_DATA_DIR: "mine" } }, "chooses its own"],
])("a start with %j fails, and leaves nothing", async (options, message) => {
  await expect(startTestServer(options)).rejects.toThrow(message);
  expect(readdirSync(scratch)).toEqual([]);
});
