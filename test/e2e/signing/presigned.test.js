import { CreateSessionCommand, GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { beforeAll, describe, expect, test } from "vitest";
import { send } from "../../support/http.js";
import { expectRefusal } from "../../support/outcomes.js";
import { createBucket, openSession } from "../../support/provision.js";
import { s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { presign } from "../../support/signing.js";

const HOUR = 3_600_000;
let bucket;
let Bucket;
let s3;

beforeAll(async () => {
  bucket = await createBucket(server);
  Bucket = bucket.name;
  s3 = s3Client(server, bucket.owner.key);
  await bucket.put("a b+c", "shared");
});

const visit = (url, request) => send(server, { target: url.slice(server.url.length), ...request });
const urlToRead = (client, options) => getSignedUrl(client, new GetObjectCommand({ Bucket, Key: "a b+c" }), options);

describe("a presigned URL", () => {
  test("reads with the SDK's own session", async () => {
    const url = await urlToRead(s3);
    expect(url).toContain("X-Amz-S3session-Token=");
    expect(await (await fetch(url)).text()).toBe("shared");
  });

  test("reads with a pass or a long-lived key", async () => {
    for (const credentials of [await openSession(bucket), bucket.owner.key]) {
      const url = await urlToRead(s3Client(server, credentials, { disableS3ExpressSessionAuth: true }));
      expect(url.includes("X-Amz-Security-Token=")).toBe("sessionToken" in credentials);
      expect(await visit(url)).toMatchObject({ status: 200, text: "shared" });
    }
  });

  test("writes any body, despite the SDK's checksum of an empty one, with the metadata in its query", async () => {
    const url = await getSignedUrl(s3, new PutObjectCommand({ Bucket, Key: "upload", Metadata: { from: "a form" } }));
    expect(url).toContain("x-amz-checksum-crc32=AAAAAA%3D%3D");
    expect((await fetch(url, { method: "PUT", body: "filled in" })).status).toBe(200);
    expect(await bucket.get("upload")).toMatchObject({ text: "filled in", headers: { "x-amz-meta-from": "a form" } });
  });

  test("holds a write to a checksum that was signed", async () => {
    const url = await getSignedUrl(s3, new PutObjectCommand({ Bucket, Key: "pinned", Body: "agreed" }));
    await expectRefusal({
      faulty: () => visit(url, { method: "PUT", body: "forged" }),
      sound: () => visit(url, { method: "PUT", body: "agreed" }),
      state: bucket.contents,
      status: 400,
      code: "BadDigest",
    });
  });

  test("lists", async () => {
    const request = await presign(server, await openSession(bucket), { target: `/${Bucket}?list-type=2&prefix=a%20` });
    expect((await send(server, request)).text).toContain("<Key>a b+c</Key>");
  });

  test("lasts for its X-Amz-Expires, beyond the 15 minutes of a signed header", async () => {
    const signingDate = new Date(Date.now() - HOUR);
    await expectRefusal({
      faulty: async () => visit(await urlToRead(s3, { signingDate, expiresIn: 3599 })),
      sound: async () => visit(await urlToRead(s3, { signingDate, expiresIn: 7200 })),
      state: bucket.contents,
      status: 403,
      code: "AccessDenied",
      message: /expired/,
    });
  });

  test("cannot be dated ahead", async () => {
    const url = await urlToRead(s3, { signingDate: new Date(Date.now() + HOUR) });
    expect(await visit(url)).toMatchObject({ status: 403, code: "RequestTimeTooSkewed" });
  });

  test.each([
    ["method", (url) => visit(url, { method: "DELETE" })],
    ["key", (url) => visit(url.replace("a%20b", "a%20x"))],
    ["lifetime", (url) => visit(url.replace("X-Amz-Expires=900", "X-Amz-Expires=9000"))],
    ["query", (url) => visit(`${url}&x-amz-meta-added=later`)],
    ["host", (url) => visit(url, { headers: { host: "other.test" } })],
  ])("is good for no other %s", async (_part, visitAltered) => {
    const url = await urlToRead(s3);
    await expectRefusal({
      faulty: () => visitAltered(url),
      sound: () => visit(url),
      state: bucket.contents,
      status: 403,
      code: "SignatureDoesNotMatch",
    });
  });

  test("never opens a session", async () => {
    const url = await getSignedUrl(s3, new CreateSessionCommand({ Bucket }));
    await expectRefusal({
      faulty: () => visit(url),
      sound: () => s3.createSession({ Bucket }),
      state: bucket.contents,
      status: 403,
      code: "AccessDenied",
      message: /presigned/,
    });
  });
});
