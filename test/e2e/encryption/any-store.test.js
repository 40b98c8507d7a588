import { beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { commandLine } from "../../support/cli.js";
import { contextOf, createKmsKey, directClient, INVALID, keyStatement, setDefault } from "../../support/encryption.js";
import { expectRefusal, outcomeOf } from "../../support/outcomes.js";
import { askForSession, createBucket, setUserPolicy, uniqueName } from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { RUNTIME } from "../../support/server.js";
import { server } from "../../support/shared-server.js";

let bucket;
let Bucket;
let s3;

beforeAll(async () => {
  bucket = await createBucket(server);
  Bucket = bucket.name;
  s3 = s3Client(server, bucket.owner.key);
});

describe("AES256", () => {
  test.each([{}, { ServerSideEncryption: "AES256" }, { BucketKeyEnabled: false }])(
    "is the answer to %j",
    async (wish) => {
      const answers = [
        await s3.createSession({ Bucket, ...wish }),
        await s3.putObject({ Bucket, Key: "note", Body: "text", ...wish }),
        await s3.headObject({ Bucket, Key: "note" }),
      ];
      for (const { ServerSideEncryption, SSEKMSKeyId, BucketKeyEnabled } of answers) {
        expect([ServerSideEncryption, SSEKMSKeyId, BucketKeyEnabled]).toEqual(["AES256", undefined, undefined]);
      }
      expect(await readText(s3, Bucket, "note")).toBe("text");
    },
  );
});

describe("CreateSession refuses", () => {
  const kms = (SSEKMSKeyId) => ({ ServerSideEncryption: "aws:kms", SSEKMSKeyId });

  test.each([
    [{ ServerSideEncryption: "aws:kms:dsse", SSEKMSKeyId: "key" }, "dsse is not supported"],
    [{ ServerSideEncryption: "aes256" }, "not known"],
    [{ SSEKMSKeyId: "key" }, "needs x-amz-server-side-encryption: aws:kms"],
    [{ ServerSideEncryption: "AES256", SSEKMSKeyId: "key" }, "needs x-amz-server-side-encryption: aws:kms"],
    [{ SSEKMSEncryptionContext: contextOf("any") }, "needs x-amz-server-side-encryption: aws:kms"],
  ])("%j", async (wish, words) => {
    const message = expect.stringContaining(words);
    expect(await outcomeOf(s3.createSession({ Bucket, ...wish }))).toEqual({ ...INVALID, message });
  });

  test("a bucket key that is neither on nor off", async () => {
    const headers = { "x-amz-server-side-encryption-bucket-key-enabled": "maybe" };
    expect(await askForSession(bucket, bucket.owner.key, { headers })).toMatchObject(INVALID);
  });

  test.runIf(RUNTIME === "node")("aws:kms on a bucket that has no key, as a write does", async () => {
    const key = await createKmsKey(server);
    await setUserPolicy(server, bucket.owner, keyStatement(key));
    const refusal = { ...INVALID, message: expect.stringContaining("PutBucketEncryption") };
    expect(await outcomeOf(s3.createSession({ Bucket, ...kms(key.id) }))).toEqual(refusal);
    const write = directClient(server, bucket.owner).putObject({ Bucket, Key: "new", Body: "text", ...kms() });
    expect(await outcomeOf(write)).toEqual(refusal);
  });
});

test("a key of the client's own (SSE-C) is refused", async () => {
  const write = (more) => s3.putObject({ Bucket, Key: "own", Body: "text", ...more });
  await expectRefusal({
    faulty: () => write({ SSECustomerAlgorithm: "AES256", SSECustomerKey: "k".repeat(32) }),
    sound: write,
    state: bucket.listing,
    status: 501,
    code: "NotImplemented",
  });
});

describe.runIf(RUNTIME === "workerd")("R2 refuses aws:kms by name", () => {
  const write = (client, wish) => client.putObject({ Bucket, Key: uniqueName("new"), Body: "text", ...wish });
  const wishFor = (key) => key && { ServerSideEncryption: "aws:kms", SSEKMSKeyId: key.id };

  test.each([
    ["PutBucketEncryption", (key) => setDefault(bucket, key)],
    ["CreateSession", (key) => s3.createSession({ Bucket, ...wishFor(key) })],
    ["a session's write", (key) => write(s3, wishFor(key))],
    ["a long-lived key's write", (key) => write(directClient(server, bucket.owner), wishFor(key))],
  ])("on %s", async (_what, call) => {
    const key = await createKmsKey(server);
    await setUserPolicy(server, bucket.owner, keyStatement(key));
    await expectRefusal({
      faulty: () => call(key),
      sound: () => call(undefined),
      state: bucket.listing,
      status: 501,
      code: "NotImplemented",
      message: "The R2 store does not support encryption with aws:kms.",
    });
  });
});

describe("named keys", () => {
  test("are managed from the command line", async () => {
    const cli = commandLine(server);
    const id = uniqueName("key");
    const key = await cli.json(`kms create ${id} --description Payroll --account 111111111111`);
    expect(key).toEqual({
      id,
      arn: `arn:aws:kms:us-east-1:111111111111:key/${id}`,
      account: "111111111111",
      description: "Payroll",
      status: "enabled",
      creation_time: expect.any(String),
    });
    expect((await cli(`kms disable ${id}`)).stdout).toMatch(/^Status: +disabled$/m);
    const [shown, listed] = await Promise.all([cli.json(`kms show ${id}`), cli.json("kms list")]);
    expect(shown).toEqual({ ...key, status: "disabled" });
    expect(listed).toContainEqual(shown);
    expect(await cli.json(`kms enable ${id}`)).toEqual(key);
  });

  test("keep their ids for good, and their changes are audited", async () => {
    const { call } = adminClient(server);
    const { id } = await createKmsKey(server);
    const path = `/v1/s3/kms-keys/${id}`;
    const disabled = await call("PATCH", path, { status: "disabled" });
    expect(await server.logOf(disabled)).toMatchObject({ event: "admin", kms_key_id: id, key_status: "disabled" });
    expect(await call("DELETE", path)).toMatchObject({ status: 404, code: "NoSuchRoute" });
    expect(await call("POST", "/v1/s3/kms-keys", { id })).toMatchObject({ status: 409, code: "KmsKeyAlreadyExists" });
    expect(await call("POST", "/v1/s3/kms-keys", { id: "aws/s3" })).toMatchObject(INVALID);
    expect(await call("PATCH", `${path}x`, { status: "enabled" })).toMatchObject({ status: 404, code: "NoSuchKmsKey" });
  });
});
