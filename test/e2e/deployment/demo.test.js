import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { askForSession, createBucket } from "../../support/provision.js";
import { keysOf, readText, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";

const Bucket = "demo--local-az1--x-s3";
const demoEnv = join(server.dataDir, "demo.env");
const variables = parseEnv(readFileSync(demoEnv, "utf8"));
const key = { accessKeyId: variables.AWS_ACCESS_KEY_ID, secretAccessKey: variables.AWS_SECRET_ACCESS_KEY };

describe("the first start", () => {
  test("writes a demo.env with which the SDK opens its own session, and puts, lists and gets", async () => {
    const s3 = s3Client(server, key, { endpoint: variables.AWS_ENDPOINT_URL, region: variables.AWS_REGION });

    await s3.putObject({ Bucket, Key: "first/hello.txt", Body: "hello" });
    expect(keysOf(await s3.listObjectsV2({ Bucket, Prefix: "first/" }))).toEqual(["first/hello.txt"]);
    expect(await readText(s3, Bucket, "first/hello.txt")).toBe("hello");

    const [opening, ...dataRequests] = s3.sent;
    expect(opening.operation).toBe("CreateSession");
    expect(dataRequests.map(({ operation }) => operation)).toEqual(["PutObject", "ListObjectsV2", "GetObject"]);
    for (const { headers } of dataRequests) expect(headers.authorization).toContain("Credential=ASIA");
  });

  test("lets the demo key do nothing else", async () => {
    expect(await askForSession(await createBucket(server), key)).toMatchObject({ status: 403, code: "AccessDenied" });
    expect(await adminClient(server, key).call("GET", "/v1/s3/users")).toMatchObject({ status: 403 });
  });

  test("keeps its secrets from other users of the machine", () => {
    for (const path of [demoEnv, join(server.dataDir, "admin-token")]) expect(statSync(path).mode & 0o777).toBe(0o600);
  });

  test("prints what to try next", () => {
    expect(server.stderr()).toContain(demoEnv);
    expect(server.stderr()).toContain(`s3://${Bucket}/`);
  });
});
