import { describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { begin } from "../../support/http.js";
import { outcomeOf } from "../../support/outcomes.js";
import { createBucket, createUser, directoryBucketName, openSession, uniqueName } from "../../support/provision.js";
import { keysOf, readText, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned, sign } from "../../support/signing.js";
import { createMaker, DIRECTORY_CONFIGURATION, keyClient, settingsOf } from "./calls.js";

const admin = adminClient(server);
const statusOf = async (name) => (await admin.call("GET", `/v1/s3/buckets/${name}`)).status;

test.each([undefined, "localhost"])(
  "one automatic session makes, uses, deletes and makes again (domain %s)",
  async (domain) => {
    const s3 = s3Client(server, (await createMaker(server)).key, { domain });
    const Bucket = directoryBucketName();
    const create = () => s3.createBucket({ Bucket, CreateBucketConfiguration: DIRECTORY_CONFIGURATION });
    expect(await outcomeOf(s3.listObjectsV2({ Bucket }))).toMatchObject({ status: 404, code: "NoSuchBucket" });

    expect(await create()).toMatchObject({
      Location: `/${Bucket}`,
      BucketArn: `arn:aws:s3express:us-east-1:000000000000:bucket/${Bucket}`,
    });
    expect(await outcomeOf(create())).toMatchObject({ status: 409, code: "BucketAlreadyOwnedByYou" });
    await s3.putObject({ Bucket, Key: "first", Body: "text" });
    expect(await outcomeOf(s3.deleteBucket({ Bucket }))).toMatchObject({ status: 409, code: "BucketNotEmpty" });
    expect(await readText(s3, Bucket, "first")).toBe("text");

    await s3.deleteObject({ Bucket, Key: "first" });
    expect(await outcomeOf(s3.deleteBucket({ Bucket }))).toEqual({ status: 204 });
    expect(await outcomeOf(s3.deleteBucket({ Bucket }))).toMatchObject({ status: 404, code: "NoSuchBucket" });
    expect(await outcomeOf(s3.putObject({ Bucket, Key: "lost", Body: "text" }))).toMatchObject({
      code: "NoSuchBucket",
    });

    await create();
    await s3.putObject({ Bucket, Key: "second", Body: "text" });
    expect(keysOf(await s3.listObjectsV2({ Bucket }))).toEqual(["second"]);
    expect(s3.sent.filter(({ operation }) => operation === "CreateSession")).toHaveLength(1);
  },
);

describe("CreateBucket", () => {
  test("needs its action, by session and by key, unless the bucket is the caller's own already", async () => {
    const { name, owner } = await createBucket(server);
    const Bucket = directoryBucketName();
    expect(await outcomeOf(s3Client(server, owner.key).createBucket({ Bucket }))).toMatchObject({
      code: "NoSuchBucket",
    });
    const s3 = keyClient(server, owner);
    expect(await outcomeOf(s3.createBucket({ Bucket }))).toMatchObject({ status: 403, code: "AccessDenied" });
    expect(await outcomeOf(s3.createBucket({ Bucket: name }))).toMatchObject({ code: "BucketAlreadyOwnedByYou" });
    expect(await statusOf(Bucket)).toBe(404);
  });

  test("gives a name to one of those who race for it, whatever their account", async () => {
    const makers = await Promise.all([createMaker(server), createMaker(server, { account: "222222222222" })]);
    const Bucket = uniqueName("raced");
    const calls = [...makers, ...makers].map((maker) => outcomeOf(keyClient(server, maker).createBucket({ Bucket })));
    const codes = (await Promise.all(calls)).map(({ code = "ok" }) => code);
    expect(codes.sort()).toEqual(["BucketAlreadyExists", "BucketAlreadyExists", "BucketAlreadyOwnedByYou", "ok"]);
  });

  test("refuses what it would not honour", async () => {
    const s3 = keyClient(server, await createMaker(server));
    const Bucket = directoryBucketName();
    const configured = (CreateBucketConfiguration) => ({ CreateBucketConfiguration });
    for (const [input, code] of [
      [{ ACL: "public-read-write" }, "InvalidArgument"],
      [{ ACL: "authenticated-read" }, "InvalidArgument"],
      [{ GrantRead: "id=someone" }, "NotImplemented"],
      [{ ObjectLockEnabledForBucket: true }, "NotImplemented"],
      [{ ObjectOwnership: "ObjectWriter" }, "NotImplemented"],
      [configured({ Tags: [{ Key: "team", Value: "a" }] }), "NotImplemented"],
      [configured({ Bucket: { DataRedundancy: "ThreeZones" } }), "MalformedXML"],
      [configured({ Location: { Name: "other-az2" } }), "InvalidBucketName"],
      [{ ...configured(DIRECTORY_CONFIGURATION), Bucket: uniqueName("plain") }, "InvalidBucketName"],
    ]) {
      expect(await outcomeOf(s3.createBucket({ Bucket, ...input })), JSON.stringify(input)).toMatchObject({ code });
      expect(await statusOf(input.Bucket ?? Bucket)).toBe(404);
    }
    const holdsAnyway = { ACL: "private", ObjectLockEnabledForBucket: false, ObjectOwnership: "BucketOwnerEnforced" };
    await s3.createBucket({ Bucket, ...holdsAnyway, ...configured({ LocationConstraint: "eu-west-1", Tags: [] }) });
    expect(await statusOf(Bucket)).toBe(200);
  });
});

test("the session for a name that someone else then takes gets nothing", async () => {
  const s3 = s3Client(server, (await createMaker(server)).key);
  const Bucket = directoryBucketName();
  expect(await outcomeOf(s3.listObjectsV2({ Bucket }))).toMatchObject({ code: "NoSuchBucket" });
  const theirs = await createBucket(server, { name: Bucket, owner: await createUser(server) });
  await theirs.put("secret", "text");
  const before = [await theirs.contents(), await settingsOf(theirs)];

  for (const call of ["getObject", "deleteObject", "listObjectsV2", "getBucketAcl", "deleteBucket", "createBucket"]) {
    expect(await outcomeOf(s3[call]({ Bucket, Key: "secret" })), call).toMatchObject({ code: "AccessDenied" });
  }
  expect(await outcomeOf(s3.putObject({ Bucket, Key: "secret", Body: "mine" }))).toMatchObject({ status: 403 });
  expect([await theirs.contents(), await settingsOf(theirs)]).toEqual(before);
  expect(s3.sent.filter(({ operation }) => operation === "CreateSession")).toHaveLength(1);
});

describe('the key "/" and the empty key never become a bucket call or a listing', () => {
  test.each(["Botocore/1.43.0", "aws-sdk-js/3.930.0", "curl/7.88.1"])("from %s", async (client) => {
    const bucket = await createBucket(server);
    const before = await settingsOf(bucket);
    for (const call of ["GET", "HEAD", "PUT", "DELETE", "GET ?acl", "PUT ?acl", "POST ?uploads"]) {
      const [method, query = ""] = call.split(" ");
      const headers = { "user-agent": client, "x-amz-acl": call === "PUT ?acl" ? "public-read" : undefined };
      const answer = await sendSigned(server, bucket.owner.key, {
        method,
        target: `/${bucket.name}//${query}`,
        headers,
      });
      expect(answer.status, call).toBe(400);
      if (method !== "HEAD") expect(answer.message).toContain("cannot start with");
    }
    expect(await settingsOf(bucket)).toEqual(before);
  });

  test.each([
    ["/", undefined],
    ["/", "localhost"],
    ["", undefined],
    ["", "localhost"],
  ])("%j from this SDK (domain %s)", async (Key, domain) => {
    const bucket = await createBucket(server);
    const s3 = s3Client(server, bucket.owner.key, { domain });
    for (const call of ["getObject", "putObject", "deleteObject"]) {
      const outcome = await outcomeOf(s3[call]({ Bucket: bucket.name, Key, Body: "text" }));
      expect(outcome, call).toMatchObject({ status: 400, code: "InvalidArgument" });
    }
    expect(await statusOf(bucket.name)).toBe(200);
  });
});

test("a bucket that is deleted in mid-upload does not acknowledge the write, nor pass it to its successor", async () => {
  const bucket = await createBucket(server, { owner: await createMaker(server) });
  const s3 = s3Client(server, bucket.owner.key);
  // Far more than sockets hold, so once this much has left, the server has authorized the request and is reading it.
  const body = Buffer.alloc(16 * 1024 * 1024);
  const write = { method: "PUT", target: bucket.path("late"), body };
  const { outgoing, answer } = begin(server, await sign(server, await openSession(bucket), write));
  await new Promise((resolve) => outgoing.write(body.subarray(1), resolve));

  await s3.deleteBucket({ Bucket: bucket.name });
  await s3.createBucket({ Bucket: bucket.name });
  outgoing.end(body.subarray(0, 1));
  expect(await answer).toMatchObject({
    status: 404,
    code: "NoSuchBucket",
    message: expect.stringContaining("was deleted"),
  });
  expect(await bucket.listing()).toEqual([]);
});
