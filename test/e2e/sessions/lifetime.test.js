import { describe, expect, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { send } from "../../support/http.js";
import { createBucket, openSession } from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { startServer } from "../../support/server.js";
import { presign, sendSigned } from "../../support/signing.js";
import { waitFor, waitUntil } from "../../support/wait.js";

function tokensUsedBy({ sent }) {
  return new Set(sent.flatMap(({ headers }) => headers["x-amz-s3session-token"] ?? []));
}

describe.concurrent("over time", () => {
  test("the SDK renews its session in mid-use, and no request fails", async ({ onTestFinished }) => {
    // The SDK renews in a session's last minute, which here begins after a second or two.
    const server = await startServer({ BUCKETPASS_SESSION_SECONDS: "62" });
    onTestFinished(server.stop);
    const bucket = await createBucket(server);
    const s3 = s3Client(server, bucket.owner.key);

    let round = 0;
    await waitFor("the SDK to use a second session", async () => {
      const Body = `round ${++round}`;
      await s3.putObject({ Bucket: bucket.name, Key: "counter", Body });
      expect(await readText(s3, bucket.name, "counter")).toBe(Body);
      return tokensUsedBy(s3).size > 1;
    });
  });

  test("a session ends, with all that came from it, and the SDK opens another", async ({ onTestFinished }) => {
    const server = await startServer({ BUCKETPASS_SESSION_SECONDS: "5" });
    onTestFinished(server.stop);
    const bucket = await createBucket(server);
    const s3 = s3Client(server, bucket.owner.key);
    await s3.putObject({ Bucket: bucket.name, Key: "note", Body: "text" });

    const request = { target: bucket.path("note") };
    const session = await openSession(bucket);
    const derived = await openSession(bucket, session);
    const presigned = await presign(server, session, request, { expiresIn: 3600 });
    const useAll = () =>
      Promise.all([
        sendSigned(server, session, request),
        sendSigned(server, derived, request),
        send(server, presigned),
      ]);
    expect(await useAll()).toMatchObject(Array(3).fill({ status: 200 }));

    await waitUntil(session.expiration);
    expect(await useAll()).toMatchObject(Array(3).fill({ status: 400, code: "ExpiredToken" }));
    await expect(openSession(bucket, session)).rejects.toThrow("ExpiredToken");
    expect(await readText(s3, bucket.name, "note")).toBe("text");
    expect(tokensUsedBy(s3).size).toBe(2);
  });

  test("a live session and its objects survive a restart", async ({ onTestFinished }) => {
    const server = await startServer();
    onTestFinished(server.stop);
    const bucket = await createBucket(server);
    const s3 = s3Client(server, bucket.owner.key);
    await s3.putObject({ Bucket: bucket.name, Key: "note", Body: "kept" });

    await server.restart();
    expect(await readText(s3, bucket.name, "note")).toBe("kept");
    expect(s3.sent.map(({ operation }) => operation)).toEqual(["CreateSession", "PutObject", "GetObject"]);
    expect((await openSession(bucket)).mode).toBe("ReadWrite");
  });

  test("a live session survives a new sealing key, until its own leaves the ring", async ({ onTestFinished }) => {
    const [oldKey, newKey] = [newRingEntry("k1"), newRingEntry("k2")];
    const server = await startServer({ BUCKETPASS_SEALING_KEYS: oldKey });
    onTestFinished(server.stop);
    const bucket = await createBucket(server);
    const list = (session) => sendSigned(server, session, { target: `/${bucket.name}?list-type=2` });
    const older = await openSession(bucket);

    await server.restart({ BUCKETPASS_SEALING_KEYS: `${newKey},${oldKey}` });
    const newer = await openSession(bucket);
    expect((await list(older)).status).toBe(200);

    await server.restart({ BUCKETPASS_SEALING_KEYS: newKey });
    expect(await list(older)).toMatchObject({ status: 400, code: "InvalidToken" });
    expect((await list(newer)).status).toBe(200);
  });
});
