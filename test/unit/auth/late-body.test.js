import { describe, expect, test, vi } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../../src/base/time.ts";
import { advance, createDeployment } from "../../support/deployment.js";
import { createKmsBucket, setDefault, setKeyStatus } from "../../support/encryption.js";
import { begin, xmlText } from "../../support/http.js";
import { DENIED, EXPIRED, OK } from "../../support/outcomes.js";
import { awsChunked, etagOf } from "../../support/payloads.js";
import {
  createBucket,
  createUser,
  grant,
  openSession,
  policyOf,
  setBucketPolicy,
  statement,
} from "../../support/provision.js";
import { sendSigned, sign } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";

const LIMIT = 12.5 * HOUR;
const TIMED_OUT = { status: 400, code: "RequestTimeout" };

// Each request begins a minute after its session.
test.each([
  ["a session", LIMIT - MINUTE, OK],
  ["a session", LIMIT - MINUTE + 1, TIMED_OUT],
  ["a revoked session", 12 * HOUR, DENIED],
  ["a revoked session", 14 * HOUR, TIMED_OUT],
  ["a key", LIMIT, OK],
  ["a key", LIMIT + 1, TIMED_OUT],
])("%s that holds its body back for %i ms gets %j", async (caller, delay, outcome) => {
  const server = await (await createDeployment()).start();
  const bucket = await createBucket(server);
  await bucket.put("note", "original");
  const credentials = caller === "a key" ? bucket.owner.key : await openSession(bucket);
  advance(MINUTE);

  const put = vi.spyOn(server.services.store, "put");
  const request = await sign(server, credentials, { method: "PUT", target: bucket.path("note"), body: "late" });
  const { outgoing, answer } = begin(server, request);
  outgoing.write("l");
  await waitFor("the write to begin", () => put.mock.calls.length > 0);
  if (caller === "a revoked session")
    await server.admin.post("/v1/s3/revocations", { session: credentials.accessKeyId });
  advance(delay);
  outgoing.end("ate");

  expect(await answer).toMatchObject(outcome);
  expect((await bucket.get("note")).text).toBe(outcome === OK ? "late" : "original");
});

const ABORTED = { status: 409, code: "OperationAborted" };
const GONE = { status: 404, code: "NoSuchBucket" };

async function setUp() {
  const server = await (await createDeployment()).start();
  return { server, bucket: await createBucket(server) };
}

/** Sends the headers, and waits until the server asks for the body. What this gives sends the body. */
async function hold({ server }, credentials, request, options) {
  const signed = await sign(server, credentials, request, options);
  const { outgoing, answer } = begin(server, { ...signed, headers: { ...signed.headers, expect: "100-continue" } });
  await new Promise((resolve, reject) => {
    outgoing.on("continue", resolve).flushHeaders();
    answer.then(({ text }) => reject(new Error(`The request was answered without its body: ${text}`)), reject);
  });
  return () => {
    outgoing.end(Buffer.concat([request.body].flat().map((piece) => Buffer.from(piece))));
    return answer;
  };
}

async function makeAgain({ server, name, owner }) {
  await server.admin.delete(`/v1/s3/buckets/${name}`);
  await createBucket(server, { name, owner });
}

async function uploadPath(bucket) {
  const { server, owner } = bucket;
  const { text } = await sendSigned(server, owner.key, { method: "POST", target: `${bucket.path("note")}?uploads` });
  const path = `${bucket.path("note")}?uploadId=${xmlText(text, "UploadId")}`;
  await sendSigned(server, owner.key, { method: "PUT", target: `${path}&partNumber=1`, body: "part" });
  return path;
}

const putObject = (bucket, more) => ({ method: "PUT", target: bucket.path("note"), body: "late", ...more });
const UPLOADS = {
  PutObject: putObject,
  "an empty aws-chunked PutObject": (bucket) => putObject(bucket, awsChunked("")),
  "an append": (bucket) => putObject(bucket, { headers: { "x-amz-write-offset-bytes": "0" } }),
  UploadPart: async (bucket) => putObject(bucket, { target: `${await uploadPath(bucket)}&partNumber=2` }),
};

const onBucket =
  (method, query, body) =>
  ({ name }) => ({ method, target: `/${name}${query}`, body });
const DATA_CALLS = {
  DeleteObjects: onBucket("POST", "?delete", "<Delete><Object><Key>note</Key></Object></Delete>"),
  CompleteMultipartUpload: async (bucket) => ({
    method: "POST",
    target: await uploadPath(bucket),
    body: `<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>${etagOf("part")}</ETag></Part></CompleteMultipartUpload>`,
  }),
};
const CORS_RULE = "<CORSRule><AllowedMethod>GET</AllowedMethod><AllowedOrigin>*</AllowedOrigin></CORSRule>";
const AES256 =
  "<ApplyServerSideEncryptionByDefault><SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault>";
const BUCKET_CALLS = {
  PutBucketPolicy: (bucket) =>
    onBucket("PUT", "?policy", JSON.stringify(policyOf(statement(bucket, { Principal: "*" }))))(bucket),
  PutBucketCors: onBucket("PUT", "?cors", `<CORSConfiguration>${CORS_RULE}</CORSConfiguration>`),
  PutBucketAcl: onBucket("PUT", "?acl", "<AccessControlPolicy><AccessControlList/></AccessControlPolicy>"),
  PutBucketEncryption: onBucket(
    "PUT",
    "?encryption",
    `<ServerSideEncryptionConfiguration><Rule>${AES256}</Rule></ServerSideEncryptionConfiguration>`,
  ),
};

describe.each(Object.entries({ ...UPLOADS, ...DATA_CALLS, ...BUCKET_CALLS }))(
  "%s with a late body",
  (_name, requestFor) => {
    test("is refused if its right has ended meanwhile, however short the wait", async () => {
      const { server, bucket } = await setUp();
      const held = async () => hold(bucket, bucket.owner.key, await requestFor(bucket));
      const finish = await held();
      await server.admin.patch(`/v1/s3/buckets/${bucket.name}`, { owner: (await createUser(server)).name });
      expect(await finish()).toMatchObject(DENIED);

      await server.admin.patch(`/v1/s3/buckets/${bucket.name}`, { owner: bucket.owner.name });
      expect(await bucket.listing()).toEqual([]);
      expect((await (await held())()).status).toBeLessThan(300);
    });

    test("meets a condition on the time at which it ends", async () => {
      const { bucket } = await setUp();
      const Condition = { DateGreaterThan: { "aws:CurrentTime": new Date(Date.now() + SECOND).toISOString() } };
      await setBucketPolicy(bucket, statement(bucket, { Effect: "Deny", Principal: "*", Action: "*", Condition }));
      const finish = await hold(bucket, bucket.owner.key, await requestFor(bucket));
      advance(2 * SECOND);
      expect(await finish()).toMatchObject(DENIED);
    });
  },
);

test.each([
  ...Object.entries(UPLOADS).map(([name, requestFor]) => [name, OK, requestFor]),
  ...Object.entries(DATA_CALLS).map(([name, requestFor]) => [name, EXPIRED, requestFor]),
])("%s that is held past its session's expiry gets %j", async (_name, outcome, requestFor) => {
  const { bucket } = await setUp();
  const finish = await hold(bucket, await openSession(bucket), await requestFor(bucket));
  advance(5 * MINUTE);
  expect(await finish()).toMatchObject(outcome);
});

test("a call that is no upload does not outlast its signature", async () => {
  const { bucket } = await setUp();
  const finish = await hold(bucket, bucket.owner.key, DATA_CALLS.DeleteObjects(bucket));
  advance(16 * MINUTE);
  expect(await finish()).toMatchObject({ code: "RequestTimeTooSkewed" });
});

test("CreateSession, signed as curl does, meets its conditions when its body ends", async () => {
  const { server, bucket } = await setUp();
  const user = await createUser(server);
  await grant(bucket, user, {
    condition: { DateLessThan: { "aws:CurrentTime": new Date(Date.now() + MINUTE).toISOString() } },
  });
  const held = () => hold(bucket, user.key, onBucket("GET", "?session", "padding")(bucket), { applyChecksum: false });
  const [early, late] = [await held(), await held()];
  advance(MINUTE - 1);
  expect(await early()).toMatchObject(OK);
  advance(1);
  expect(await late()).toMatchObject(DENIED);
});

test("a session's bucket call loses a right that has ended since the session was opened", async () => {
  const { server, bucket } = await setUp();
  const Condition = { DateGreaterThan: { "aws:CurrentTime": new Date(Date.now() + SECOND).toISOString() } };
  const Action = "s3express:GetBucketPolicy";
  await setBucketPolicy(bucket, statement(bucket, { Effect: "Deny", Principal: "*", Action, Condition }));
  const session = await openSession(bucket);
  const read = () => sendSigned(server, session, { target: `/${bucket.name}?policy` });
  expect(await read()).toMatchObject(OK);
  advance(2 * SECOND);
  expect(await read()).toMatchObject(DENIED);
});

describe.each(["a key", "an automatic session"])("when the bucket of %s is made again", (caller) => {
  const credentialsFor = (bucket) => (caller === "a key" ? bucket.owner.key : openSession(bucket));

  test("an upload lands in neither location", async () => {
    const { server, bucket } = await setUp();
    const { location } = await server.services.db.buckets.get(bucket.name);
    const put = vi.spyOn(server.services.store, "put");
    const finish = await hold(bucket, await credentialsFor(bucket), putObject(bucket));
    await makeAgain(bucket);
    expect(await finish()).toMatchObject(GONE);
    // The write itself fails. It is not stored first and deleted afterwards.
    expect(put.mock.settledResults).toMatchObject([{ type: "rejected" }]);
    expect([await server.services.store.head(location, "note"), await bucket.listing()]).toEqual([undefined, []]);
  });

  test("DeleteObjects acts on the bucket that it was last authorized for", async () => {
    const { bucket } = await setUp();
    const finish = await hold(bucket, await credentialsFor(bucket), DATA_CALLS.DeleteObjects(bucket));
    await makeAgain(bucket);
    await bucket.put("note", "in the new bucket");
    expect(await finish()).toMatchObject(OK);
    expect(await bucket.listing()).toEqual([]);
  });
});

test.each([
  [
    "its key is deactivated",
    { code: "InvalidAccessKeyId" },
    ({ server, owner }) => server.admin.patch(`/v1/s3/access-keys/${owner.key.accessKeyId}`, { status: "inactive" }),
  ],
  ["its source's bucket is made again", GONE, (source) => source.delete("note").then(() => makeAgain(source))],
])("a copy writes nothing if %s while it runs", async (_change, outcome, change) => {
  const { server, bucket } = await setUp();
  const source = await createBucket(server, { owner: bucket.owner });
  await source.put("note", "text");
  const { store, db } = server.services;
  const get = store.get.bind(store);
  vi.spyOn(store, "get").mockImplementationOnce((...parameters) => get(...parameters).finally(() => change(source)));

  const copy = { method: "PUT", target: bucket.path("note"), headers: { "x-amz-copy-source": source.path("note") } };
  expect(await sendSigned(server, bucket.owner.key, copy)).toMatchObject(outcome);
  expect(await store.head((await db.buckets.get(bucket.name)).location, "note")).toBeUndefined();
});

describe("an upload is not stored under an encryption", () => {
  test("that is no longer the bucket's default", async () => {
    const { bucket, key } = await createKmsBucket((await setUp()).server);
    await setDefault(bucket, undefined);
    const finish = await hold(bucket, await openSession(bucket), putObject(bucket));
    await setDefault(bucket, key);
    expect(await finish()).toMatchObject(ABORTED);
    expect(await bucket.listing()).toEqual([]);
  });

  test("whose key has been disabled", async () => {
    const { server } = await setUp();
    const { bucket, key } = await createKmsBucket(server);
    const finish = await hold(bucket, await openSession(bucket), putObject(bucket));
    await setKeyStatus(server, key, "disabled");
    expect(await finish()).toMatchObject({ code: "KMS.DisabledException" });
    expect(await bucket.listing()).toEqual([]);
  });
});
