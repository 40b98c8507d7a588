import { describe, expect, onTestFinished, test, vi } from "vitest";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { DENIED, expectRefusal, outcomeOf } from "../../support/outcomes.js";
import {
  createBucket,
  createUser,
  directoryBucketName,
  openSession,
  setUserPolicy,
  uniqueName,
} from "../../support/provision.js";
import { s3Client } from "../../support/sdk.js";
import { startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { presign, sendSigned } from "../../support/signing.js";
import { allow, CALLS, createMaker, keyClient, make, NAMES_THE_SETTING, settingsOf } from "./calls.js";

const NEEDS_THE_KEY = { ...DENIED, message: expect.stringMatching(NAMES_THE_SETTING) };

async function ownServer(variables) {
  const own = await startServer(variables);
  onTestFinished(own.stop);
  return own;
}

/** Makes every call through the owner's automatic session. One that is refused must then work with the key. */
async function expectSessionMakesOnly(host, mayMake) {
  const bucket = await createBucket(host);
  const [bySession, byKey] = [s3Client(host, bucket.owner.key), keyClient(host, bucket.owner)];
  for (const call of CALLS) {
    const faulty = () => make(bySession, call, bucket);
    if (mayMake(call)) await faulty();
    else {
      const sound = () => make(byKey, call, bucket);
      await expectRefusal({ faulty, sound, state: () => settingsOf(bucket), ...DENIED, message: NAMES_THE_SETTING });
    }
    expect(bySession.sent.at(-1).headers).toHaveProperty("x-amz-s3session-token");
  }
}

describe("BUCKETPASS_SESSION_MANAGEMENT", () => {
  test("by default lets a session create, delete and read, and write no setting", async () => {
    await expectSessionMakesOnly(server, ({ lasting }) => !lasting);
    const maker = await createMaker(server);
    const open = { Bucket: directoryBucketName(), ACL: "public-read" };
    expect(await outcomeOf(s3Client(server, maker.key).createBucket(open))).toMatchObject(NEEDS_THE_KEY);

    vi.stubEnv("AWS_S3_DISABLE_EXPRESS_SESSION_AUTH", "true");
    onTestFinished(vi.unstubAllEnvs);
    await s3Client(server, maker.key).createBucket(open);
    expect((await send(server, { target: `/${open.Bucket}?list-type=2` })).status).toBe(200);
  });

  test("all lets it make every call", async () => {
    const own = await ownServer({ BUCKETPASS_SESSION_MANAGEMENT: "all" });
    await expectSessionMakesOnly(own, () => true);
    await s3Client(own, (await createMaker(own)).key).createBucket({
      Bucket: directoryBucketName(),
      ACL: "public-read",
    });
  });

  test("none lets it make no call", async () => {
    const own = await ownServer({ BUCKETPASS_SESSION_MANAGEMENT: "none" });
    await expectSessionMakesOnly(own, () => false);
    const maker = await createMaker(own);
    const fresh = { Bucket: directoryBucketName() };
    expect(await outcomeOf(s3Client(own, maker.key).createBucket(fresh))).toMatchObject({
      code: "NoSuchBucket",
      message: expect.stringMatching(NAMES_THE_SETTING),
    });
    await keyClient(own, maker).createBucket(fresh);
  });
});

test("each call needs its own action, as the user's policy is now, and no other will do", async () => {
  const [bucket, user] = await Promise.all([createBucket(server), createUser(server)]);
  const [bySession, byKey] = [s3Client(server, user.key), keyClient(server, user)];
  for (const call of CALLS) {
    const action = `s3express:${call.action}`;
    const client = call.lasting ? byKey : bySession;
    await setUserPolicy(server, user, { Effect: "Allow", NotAction: action, Resource: "*" });
    await expectRefusal({
      faulty: () => make(client, call, bucket),
      async sound() {
        await setUserPolicy(server, user, allow(call.lasting ? action : [action, "s3express:CreateSession"]));
        return make(client, call, bucket);
      },
      state: () => settingsOf(bucket),
      ...DENIED,
      message: action,
    });
  }
});

test("creating a public bucket is no way around a Deny of PutBucketAcl", async () => {
  const user = await createUser(server);
  await setUserPolicy(server, user, allow("s3express:*"), allow("s3express:PutBucketAcl", { Effect: "Deny" }));
  const Bucket = uniqueName("plain");
  const s3 = keyClient(server, user);
  expect(await outcomeOf(s3.createBucket({ Bucket, ACL: "public-read" }))).toMatchObject(DENIED);
  await s3.createBucket({ Bucket });
});

test("no other session, no presigned request and no stranger manages anything", async () => {
  const owner = await createUser(server, { privileges: ["admin"] });
  const [bucket, other] = await Promise.all([createBucket(server, { owner }), createBucket(server, { owner })]);
  await adminClient(server).patch(`/v1/s3/buckets/${bucket.name}`, { acl: "public-read" });
  const [automatic, revoked] = [await openSession(bucket), await openSession(bucket)];
  await adminClient(server).post("/v1/s3/revocations", { session: revoked.accessKeyId });
  const sessions = {
    "a session with a mode": await openSession(bucket, owner.key, { mode: "ReadWrite" }),
    "a session with a prefix": await openSession(bucket, owner.key, { prefix: "a/" }),
    "a derived session": await openSession(bucket, automatic),
    "another bucket's session": await openSession(other),
    "a revoked session": revoked,
  };
  const senders = [
    ...Object.entries(sessions).map(([who, session]) => [who, (request) => sendSigned(server, session, request)]),
    ["a URL presigned by key", async (request) => send(server, await presign(server, owner.key, request))],
    ["a URL presigned by session", async (request) => send(server, await presign(server, automatic, request))],
    ["a stranger", (request) => send(server, request)],
  ];
  const on = (method, query = "") => ({ method, target: `/${bucket.name}${query}` });
  const listing = { method: "GET", target: "/" };
  const requests = [listing, on("PUT"), on("DELETE"), on("GET", "?acl"), on("DELETE", "?policy"), on("PUT", "?cors")];

  const before = await settingsOf(bucket);
  for (const [who, sendAs] of senders) {
    expect(await Promise.all(requests.map(sendAs)), who).toMatchObject(requests.map(() => DENIED));
  }
  expect(await sendSigned(server, automatic, listing)).toMatchObject(DENIED);
  expect(await settingsOf(bucket)).toEqual(before);
  expect((await sendSigned(server, automatic, on("DELETE"))).status).toBe(204);
});

test("a bucket call checks x-amz-expected-bucket-owner", async () => {
  const bucket = await createBucket(server);
  const remove = (ExpectedBucketOwner) =>
    keyClient(server, bucket.owner).deleteBucket({ Bucket: bucket.name, ExpectedBucketOwner });
  await expectRefusal({
    faulty: () => remove("111111111111"),
    sound: () => remove("000000000000"),
    state: () => settingsOf(bucket),
    ...DENIED,
  });
});
