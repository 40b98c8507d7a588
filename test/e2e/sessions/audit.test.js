import { beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { send, xmlText } from "../../support/http.js";
import { askForSession, createBucket, createUser, openSession, uniqueName } from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { waitUntil } from "../../support/wait.js";

let bucket;
let owner;
let reader;

beforeAll(async () => {
  bucket = await createBucket(server);
  owner = { user: bucket.owner.name, key_id: bucket.owner.key.accessKeyId };
  reader = await openSession(bucket, bucket.owner.key, { mode: "ReadOnly" });
  await bucket.put("note", "text");
});

/** The one line about this answer, which always has the time, the source and the status. */
async function lineOf(answer, from = server) {
  const line = await from.logOf(answer);
  expect(from.logs().filter(({ request_id }) => request_id === answer.requestId)).toHaveLength(1);
  expect(line).toMatchObject({
    time: expect.stringMatching(/^\d{4}-.*Z$/),
    source: "127.0.0.1",
    status: answer.status,
  });
  return line;
}

describe("the audit log has a line for a session", () => {
  test("that is issued", async () => {
    const answer = await askForSession(bucket, bucket.owner.key, { prefix: "a/" });
    const issued = { session_id: xmlText(answer.text, "AccessKeyId"), expires: xmlText(answer.text, "Expiration") };
    const scope = { bucket: bucket.name, mode: "ReadWrite", prefix: "a/" };
    expect(await lineOf(answer)).toMatchObject({ event: "session", outcome: "ok", ...owner, ...scope, ...issued });
  });

  test("that the policies refuse", async () => {
    const { name, key } = await createUser(server);
    const wish = { mode: "ReadOnly", prefix: "a/" };
    const line = await lineOf(await askForSession(bucket, key, wish));
    expect(line).toMatchObject({ event: "session", outcome: "refused", code: "AccessDenied", bucket: bucket.name });
    expect(line).toMatchObject({ user: name, key_id: key.accessKeyId, ...wish });
  });

  test("with a wrong signature, which names no user", async () => {
    const line = await lineOf(await askForSession(bucket, { ...bucket.owner.key, secretAccessKey: "wrong" }));
    expect(line).toMatchObject({ event: "session", code: "SignatureDoesNotMatch", key_id: owner.key_id });
    expect(line).not.toHaveProperty("user");
  });

  test.each([
    ["InvalidRequest", "logs", "session", { "x-amz-s3session-token": "token" }],
    ["InvalidBucketName", "UPPER", "session", {}],
    ["InvalidArgument", "logs", "session&session", {}],
  ])("that is refused while parsing, with %s", async (code, name, query, extra) => {
    const headers = { "x-amz-create-session-mode": "ReadOnly", ...extra };
    const line = await lineOf(await sendSigned(server, bucket.owner.key, { target: `/${name}?${query}`, headers }));
    expect(line).toMatchObject({ event: "session", code, key_id: owner.key_id, bucket: name, mode: "ReadOnly" });
  });

  test("with overlong text, which it cuts", async () => {
    const headers = { "x-amz-create-session-mode": "m".repeat(10_000) };
    const line = await lineOf(await send(server, { target: "/logs?session", headers }));
    expect(line.mode).toBe(`${"m".repeat(1024)}…`);
  });
});

describe("the audit log has a line for an admin call", () => {
  test("that changes something, with who made it", async () => {
    const root = await createUser(server, { privileges: ["admin"] });
    const body = { name: uniqueName("bucket"), owner: root.name };
    const line = await lineOf(await adminClient(server, root.key).call("POST", "/v1/s3/buckets", body));
    expect(line).toMatchObject({ event: "admin", operation: "CreateBucket", outcome: "ok", bucket: body.name });
    expect(line).toMatchObject({ user: root.name, key_id: root.key.accessKeyId });
  });

  test("that is refused, with the key id that it claims", async () => {
    const client = adminClient(server, { ...bucket.owner.key, secretAccessKey: "wrong" });
    const line = await lineOf(await client.call("GET", "/v1/s3/users"));
    expect(line).toMatchObject({ event: "admin", outcome: "refused", key_id: owner.key_id });
  });
});

describe("a data request", () => {
  test("has a line if it is refused", async () => {
    const line = await lineOf(await sendSigned(server, reader, { method: "DELETE", target: bucket.path("note") }));
    expect(line).toMatchObject({ event: "request", operation: "DeleteObject", outcome: "refused", object: "note" });
    expect(line).toMatchObject({ user: owner.user, key_id: reader.accessKeyId, parent_key_id: owner.key_id });
    expect(line).toMatchObject({ bucket: bucket.name, mode: "ReadOnly" });
  });

  test("has none if it succeeds or finds no object, nor has an admin call that reads", async () => {
    const get = (key) => sendSigned(server, reader, { target: bucket.path(key) });
    const quiet = [await get("note"), await get("absent"), await adminClient(server).call("GET", "/v1/s3/buckets")];
    expect(quiet).toMatchObject([{ status: 200 }, { status: 404 }, { status: 200 }]);
    await server.logOf(await askForSession(bucket, bucket.owner.key));
    for (const { requestId } of quiet) expect(server.stdout()).not.toContain(requestId);
  });

  test("always has one with AUDIT_DATA_REQUESTS, and an expired session is named", async ({ onTestFinished }) => {
    const verbose = await startServer({ BUCKETPASS_AUDIT_DATA_REQUESTS: "true", BUCKETPASS_SESSION_SECONDS: "1" });
    onTestFinished(verbose.stop);
    const own = await createBucket(verbose);
    const who = { event: "request", user: own.owner.name, bucket: own.name, mode: "ReadWrite", object: "note" };
    expect(await lineOf(await own.put("note", "text"), verbose)).toMatchObject({ ...who, outcome: "ok" });

    const session = await openSession(own);
    await waitUntil(session.expiration);
    const late = await sendSigned(verbose, session, { target: own.path("note") });
    expect(await lineOf(late, verbose)).toMatchObject({ ...who, key_id: session.accessKeyId, code: "ExpiredToken" });
  });
});
