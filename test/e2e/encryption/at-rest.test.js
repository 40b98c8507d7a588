import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Upload } from "@aws-sdk/lib-storage";
import { describe, expect, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { adminClient } from "../../support/admin.js";
import {
  createKmsBucket,
  createKmsKey,
  DISABLED,
  directClient,
  keyStatement,
  sessionClient,
  setKeyStatus,
} from "../../support/encryption.js";
import { DENIED, outcomeOf } from "../../support/outcomes.js";
import { createBucket, setUserPolicy, uniqueName } from "../../support/provision.js";
import { keysOf, readText, s3Client } from "../../support/sdk.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { waitFor } from "../../support/wait.js";

const PART_SIZE = 5 * 1024 * 1024;
const AES256 = { ServerSideEncryption: "AES256" };

/** The names of the files under a folder that hold this text. */
function filesWith(folder, text) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return files.filter((file) => readFileSync(join(file.parentPath, file.name)).includes(text)).map(({ name }) => name);
}

/** Begins an upload and sends its one part. Gives the upload, and what completes it. */
async function beginUpload(s3, Bucket, Key, Body) {
  const { UploadId } = await s3.createMultipartUpload({ Bucket, Key });
  const upload = { Bucket, Key, UploadId };
  const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 1, Body });
  const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
  return { upload, complete: () => s3.completeMultipartUpload({ ...upload, MultipartUpload }) };
}

describe.runIf(RUNTIME === "node")("a disabled key", () => {
  test("stops reads and writes, in live sessions too, until it is enabled", async () => {
    const { bucket, Bucket, key, echo, s3 } = await createKmsBucket(server);
    const direct = directClient(server, bucket.owner);
    const pass = sessionClient(server, await s3.createSession({ Bucket, SessionMode: "ReadWrite", ...echo }));
    await pass.putObject({ Bucket, Key: "secret", Body: "figures" });
    await pass.putObject({ Bucket, Key: "empty", Body: "" });
    await direct.putObject({ Bucket, Key: "open", Body: "news", ...AES256 });
    const { upload } = await beginUpload(s3, Bucket, "big", "part");
    const calls = [
      ...[s3, pass, direct].flatMap((client) => [
        () => readText(client, Bucket, "secret"),
        () => client.putObject({ Bucket, Key: "new", Body: "text" }),
      ]),
      () => readText(s3, Bucket, "secret", { Range: "bytes=1-2" }),
      () => readText(s3, Bucket, "empty"),
      () => s3.putObject({ Bucket, Key: "secret", Body: "!", WriteOffsetBytes: 7 }),
      () => s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/secret`, ...AES256 }),
      () => s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/open` }),
      () => s3.uploadPart({ ...upload, PartNumber: 2, Body: "part" }),
      () => s3.createSession({ Bucket, ...echo }),
    ];

    await setKeyStatus(server, key, "disabled");
    const before = await bucket.listing();
    for (const call of calls) expect(await outcomeOf(call()), String(call)).toMatchObject(DISABLED);
    expect(await bucket.listing()).toEqual(before);

    await setKeyStatus(server, key, "enabled");
    for (const call of calls) await call();
    expect(await readText(pass, Bucket, "secret")).toBe("figures!");
  });

  test("leaves a new SDK able to list, to delete, and to read what lies under AES256", async () => {
    const { bucket, Bucket, key, echo, s3 } = await createKmsBucket(server);
    await bucket.put("secret", "figures");
    await bucket.put("open", "news", { "x-amz-server-side-encryption": "AES256" });
    await setKeyStatus(server, key, "disabled");
    expect(await s3.headObject({ Bucket, Key: "secret" })).toMatchObject({ ...echo, ContentLength: 7 });
    expect(await readText(s3, Bucket, "open")).toBe("news");
    await s3.deleteObject({ Bucket, Key: "secret" });
    expect(keysOf(await s3.listObjectsV2({ Bucket }))).toEqual(["open"]);
  });

  test("stops another process that holds it in memory", async ({ onTestFinished }) => {
    const first = await startServer();
    onTestFinished(first.stop);
    const second = await startServer({}, { dataDir: first.dataDir });
    onTestFinished(second.stop);
    const { bucket, Bucket, key } = await createKmsBucket(first);
    await bucket.put("secret", "figures");
    const s3 = s3Client(second, bucket.owner.key);
    expect(await readText(s3, Bucket, "secret")).toBe("figures");

    const read = () => outcomeOf(readText(s3, Bucket, "secret"));
    await setKeyStatus(first, key, "disabled");
    await waitFor("the refusal", async () => (await read()).code === DISABLED.code);
    await setKeyStatus(first, key, "enabled");
    await waitFor("the object", async () => (await read()) === "figures");
  });
});

describe.runIf(RUNTIME === "node")("under a named key", () => {
  test("a multipart upload is echoed, and read by range across its parts", async () => {
    const { Bucket, key, echo, s3 } = await createKmsBucket(server);
    const Body = `${"a".repeat(PART_SIZE)}bcd`;
    const upload = new Upload({ client: s3, params: { Bucket, Key: "big", Body }, partSize: PART_SIZE });
    expect(await upload.done()).toMatchObject({ ...echo, ETag: expect.stringMatching(/-2"$/) });
    expect(await readText(s3, Bucket, "big", { Range: `bytes=${PART_SIZE - 2}-` })).toBe("aabcd");

    const begun = await s3.createMultipartUpload({ Bucket, Key: "copied" });
    const part = { Bucket, Key: "copied", UploadId: begun.UploadId, PartNumber: 1 };
    const copy = { CopySource: `${Bucket}/big`, CopySourceRange: "bytes=0-9" };
    for (const answer of [
      begun,
      await s3.uploadPart({ ...part, Body: "x" }),
      await s3.uploadPartCopy({ ...part, ...copy }),
    ]) {
      expect(answer).toMatchObject(echo);
    }
    await setKeyStatus(server, key, "disabled");
    expect(await outcomeOf(readText(s3, Bucket, "big", { PartNumber: 2 }))).toMatchObject(DISABLED);
  });

  test("a copy takes the encryption of its destination, and needs the source's key", async () => {
    const [from, to] = await Promise.all([createKmsBucket(server), createKmsBucket(server)]);
    const { owner } = from.bucket;
    const plain = await createBucket(server, { owner });
    await adminClient(server).patch(`/v1/s3/buckets/${to.Bucket}`, { owner: owner.name });
    await from.bucket.put("secret", "figures");
    const copyTo = (Bucket) => from.s3.copyObject({ Bucket, Key: "copy", CopySource: `${from.Bucket}/secret` });

    await setUserPolicy(server, owner, keyStatement(to.key));
    for (const name of [to.Bucket, plain.name]) expect(await outcomeOf(copyTo(name))).toMatchObject(DENIED);
    await setUserPolicy(server, owner, keyStatement(from.key), keyStatement(to.key));
    expect(await copyTo(to.Bucket)).toMatchObject(to.echo);
    expect(await copyTo(plain.name)).toMatchObject(AES256);

    await setKeyStatus(server, from.key, "disabled");
    for (const name of [to.Bucket, plain.name]) expect(await readText(from.s3, name, "copy")).toBe("figures");
    await setKeyStatus(server, to.key, "disabled");
    expect(await outcomeOf(readText(from.s3, to.Bucket, "copy"))).toMatchObject(DISABLED);
  });
});

test.runIf(RUNTIME === "node")("no content lies in the clear, and all outlives a master key", async (test) => {
  const [m1, m2] = [newRingEntry("m1"), newRingEntry("m2")];
  const own = await startServer({ BUCKETPASS_MASTER_KEYS: m1 });
  test.onTestFinished(own.stop);
  const { bucket, Bucket, key, s3 } = await createKmsBucket(own);
  const marker = uniqueName("confidential");
  const bodies = { small: marker, large: marker.repeat(20_000) };
  for (const [Key, Body] of Object.entries(bodies)) {
    await s3.putObject({ Bucket, Key, Body });
    await directClient(own, bucket.owner).putObject({ Bucket, Key: `aes-${Key}`, Body, ...AES256 });
  }
  const unfinished = await beginUpload(s3, Bucket, "parts", bodies.large);
  expect(filesWith(own.dataDir, marker)).toEqual([]);
  expect(filesWith(own.dataDir, "aes-large"), "names are not encrypted, so the search finds them").not.toEqual([]);

  await own.restart({ BUCKETPASS_MASTER_KEYS: `${m2},${m1}` });
  await setKeyStatus(own, key, "disabled");
  expect(await adminClient(own).post("/v1/s3/master-keys/reencrypt", {})).toMatchObject({ remaining: 0 });
  expect(await adminClient(own).get("/v1/s3/master-keys")).toEqual({ current: "m2", in_use: ["m2"] });
  await own.restart({ BUCKETPASS_MASTER_KEYS: m2 });
  await setKeyStatus(own, key, "enabled");

  await unfinished.complete();
  expect(await readText(s3, Bucket, "parts")).toBe(bodies.large);
  for (const [Key, body] of Object.entries(bodies)) {
    expect([await readText(s3, Bucket, Key), await readText(s3, Bucket, `aes-${Key}`)]).toEqual([body, body]);
  }
});

test("a master key that only a named key depends on is in use, and the server does not start without it", async (test) => {
  const variables = { BUCKETPASS_MASTER_KEYS: newRingEntry("m1"), BUCKETPASS_ADMIN_TOKEN: server.adminToken };
  const own = await startServer(variables);
  test.onTestFinished(own.stop);
  await createKmsKey(own);
  expect(await adminClient(own).get("/v1/s3/master-keys")).toEqual({ current: "m1", in_use: ["m1"] });
  await expect(own.restart({ BUCKETPASS_MASTER_KEYS: newRingEntry("m2") })).rejects.toThrow('lacks the key "m1"');
});
