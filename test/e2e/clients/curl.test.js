import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { xmlText } from "../../support/http.js";
import { createBucket, createUser, openSession, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { MIB } from "../../support/stores.js";

const UNSIGNED = ["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"];
let folder;
let bucket;
let session;

beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), "bucketpass-curl-"));
  bucket = await createBucket(server);
  session = await openSession(bucket);
  await bucket.put("docs/a b", "text");
});

afterAll(() => rmSync(folder, { recursive: true, force: true }));

async function curl({ accessKeyId, secretAccessKey, sessionToken }, target, ...options) {
  const signing = ["--aws-sigv4", "aws:amz:us-east-1:s3express", "--user", `${accessKeyId}:${secretAccessKey}`];
  const token = sessionToken ? ["-H", `x-amz-s3session-token: ${sessionToken}`] : [];
  const plain = ["--disable", "--silent", "--show-error", "--noproxy", "*", "--write-out", "%{http_code}"];
  const { stdout } = await promisify(execFile)("curl", [
    ...plain,
    ...signing,
    ...token,
    ...options,
    server.url + target,
  ]);
  return { status: Number(stdout.slice(-3)), text: stdout.slice(0, -3) };
}

function fileOf(bytes) {
  const path = join(folder, uniqueName("file"));
  writeFileSync(path, bytes);
  return path;
}

describe("curl --aws-sigv4", () => {
  test.each(["?session", "?session=", "/?session"])("opens a session at /BUCKET%s", async (spelling) => {
    const { status, text } = await curl(bucket.owner.key, `/${bucket.name}${spelling}`);
    expect(status).toBe(200);
    expect(xmlText(text, "AccessKeyId")).toMatch(/^ASIA/);
  });

  test("reads, and lists with parameters in any order", async () => {
    expect(await curl(session, bucket.path("docs/a b"))).toEqual({ status: 200, text: "text" });
    const { text } = await curl(session, `/${bucket.name}?prefix=docs/&list-type=2&delimiter=/`);
    expect(xmlText(text, "Key")).toBe("docs/a b");
  });

  test("writes up to 1 MiB with --data-binary, which signs the body's hash without sending it", async () => {
    const bytes = randomBytes(MIB);
    const answer = await curl(session, bucket.path("data"), "-X", "PUT", "--data-binary", `@${fileOf(bytes)}`);
    expect(answer.status).toBe(200);
    expect((await bucket.get("data")).body.equals(bytes)).toBe(true);
  });

  test("writes more with -T and UNSIGNED-PAYLOAD", async () => {
    const bytes = randomBytes(2 * MIB);
    expect((await curl(session, bucket.path("large"), "-T", fileOf(bytes), ...UNSIGNED)).status).toBe(200);
    expect((await bucket.get("large")).body.equals(bytes)).toBe(true);
  });

  test.each([
    ["over 1 MiB with --data-binary", () => ["-X", "PUT", "--data-binary", `@${fileOf(Buffer.alloc(MIB + 1))}`], 400],
    ["sent with -T, which signs the hash of nothing", () => ["-T", fileOf("text")], 403],
  ])("is told which header it lacks for a body %s", async (_form, options, status) => {
    const answer = await curl(session, bucket.path("refused"), ...options());
    expect(answer).toEqual({ status, text: expect.stringContaining("x-amz-content-sha256") });
    await expect(bucket.get("refused")).rejects.toThrow("NoSuchKey");
  });

  test("deletes", async () => {
    await bucket.put("doomed", "text");
    expect((await curl(session, bucket.path("doomed"), "-X", "DELETE")).status).toBe(204);
    await expect(bucket.get("doomed")).rejects.toThrow("NoSuchKey");
  });

  test("makes an admin call with an admin's key", async () => {
    const admin = await createUser(server, { privileges: ["admin"] });
    const name = uniqueName("by-curl");
    const { status, text } = await curl(admin.key, "/v1/s3/users", "--data-binary", JSON.stringify({ name }));
    expect(status).toBe(201);
    expect(JSON.parse(text).name).toBe(name);
  });
});
