import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { askForSession, createBucket } from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { startServer } from "../../support/server.js";
import { server as sharedServer } from "../../support/shared-server.js";

const RING = `k1:${randomBytes(32).toString("base64")}`;

/** What a server said as it refused to start. */
async function complaintAbout(variables) {
  const outcome = await startServer(variables).catch((error) => error);
  await outcome.stop?.();
  expect(outcome.exitCode).toBe(1);
  expect(outcome.stderr).not.toMatch(/^\s+at /m);
  return outcome.stderr;
}

describe("a bad setting stops the start", () => {
  test("with a line for each variable that says what to put there, and shows no value", async () => {
    const faults = [
      ["BUCKETPASS_PORT", "eighty", "whole number from 0 to 65535"],
      ["BUCKETPASS_SESSION_SECONDS", "3601", "whole number from 1 to 3600"],
      ["BUCKETPASS_DOMAINS", "https://s3.test", "host names such as"],
      ["BUCKETPASS_ADMIN_TOKEN", "too-short-to-be-safe", "openssl rand"],
      ["BUCKETPASS_SEALING_KEYS", "k1:dG9vIHNob3J0", "openssl rand"],
      ["BUCKETPASS_MASTER_KEYS", RING.slice(3), "id:base64"],
    ];
    const complaint = await complaintAbout(Object.fromEntries(faults));
    for (const [variable, value, fix] of faults) {
      expect(complaint).toMatch(new RegExp(`${variable} .*${fix}`));
      expect(complaint).not.toContain(value);
    }
  });

  test("when one key would both seal sessions and encrypt secrets", async () => {
    const complaint = await complaintAbout({ BUCKETPASS_SEALING_KEYS: RING, BUCKETPASS_MASTER_KEYS: RING });
    expect(complaint).toMatch(/BUCKETPASS_SEALING_KEYS and BUCKETPASS_MASTER_KEYS .* keys of its own/);
  });

  test("when the port is taken", async () => {
    expect(await complaintAbout({ BUCKETPASS_PORT: new URL(sharedServer.url).port })).toContain("BUCKETPASS_PORT");
  });
});

describe("a server with its own admin token, domain and region", () => {
  let server;
  let bucket;

  beforeAll(async () => {
    server = await startServer({
      BUCKETPASS_ADMIN_TOKEN: randomBytes(16).toString("hex"),
      BUCKETPASS_DOMAINS: "s3.example.test",
      BUCKETPASS_REGION: "eu-north-1",
      BUCKETPASS_SESSION_SECOND: "600",
    });
    bucket = await createBucket(server);
  });

  afterAll(() => server?.stop());

  test("makes no demo", async () => {
    const { entries } = await adminClient(server).get("/v1/s3/users");
    expect(entries.map(({ name }) => name)).toEqual([bucket.owner.name]);
  });

  test.each(["s3.example.test", "localhost"])("serves buckets under %s", async (domain) => {
    const s3 = s3Client(server, bucket.owner.key, { domain, region: "eu-north-1" });
    await s3.putObject({ Bucket: bucket.name, Key: "note", Body: domain });
    expect(await readText(s3, bucket.name, "note")).toBe(domain);
    expect(s3.sent.at(-1).hostname).toBe(`${bucket.name}.${domain}`);
  });

  test("names its region to a client that signs for another", async () => {
    expect(await askForSession(bucket, bucket.owner.key, { region: "us-east-1" })).toMatchObject({
      status: 400,
      code: "AuthorizationHeaderMalformed",
      message: expect.stringContaining("eu-north-1"),
    });
  });

  test("warns of a misspelt variable", () => {
    expect(server.stderr() + server.stdout()).toContain("BUCKETPASS_SESSION_SECOND is not a setting");
  });

  test.each(["/-/health", "/-/ready"])("answers %s without credentials", async (target) => {
    expect((await send(server, { target })).status).toBe(200);
  });
});
