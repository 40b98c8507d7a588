import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { newRingEntry } from "../../src/settings/values.ts";
import { adminClient } from "../support/admin.js";
import { SKIP_CEPH, startCeph } from "../support/ceph.js";
import { send } from "../support/http.js";
import { lacksPostgres, startPostgres } from "../support/postgres.js";
import { askForSession, createBucket, createUser, openSession, uniqueName } from "../support/provision.js";
import { CAUSES, createHolder, list } from "../support/revocation.js";
import { keysOf, readText, s3Client } from "../support/sdk.js";
import { startServer } from "../support/server.js";
import { waitFor } from "../support/wait.js";

const PROMISED_MS = 5000;

describe.skipIf(SKIP_CEPH || lacksPostgres)("two issuers and a workerd validator, on PostgreSQL and Ceph", () => {
  const started = [];
  let postgres, first, second, validator, nodes;

  /** Starts them at once, and leaves none that has started out of the clean-up. */
  async function startAll(...startings) {
    const outcomes = await Promise.allSettled(startings);
    started.push(...outcomes.flatMap(({ value }) => value ?? []));
    return Promise.all(startings);
  }

  beforeAll(async () => {
    let ceph;
    [postgres, ceph] = await startAll(startPostgres(), startCeph());
    const common = { ...ceph.variables, BUCKETPASS_SEALING_KEYS: newRingEntry("k1") };
    const issuer = {
      ...common,
      BUCKETPASS_DATABASE_URL: await postgres.createDatabase(),
      BUCKETPASS_ADMIN_TOKEN: randomBytes(32).toString("hex"),
      BUCKETPASS_MASTER_KEYS: newRingEntry("m1"),
    };
    // Both find the database empty, and both set out to migrate it.
    [first, second] = await startAll(startServer(issuer), startServer(issuer));
    [validator] = await startAll(startServer({ ...common, BUCKETPASS_ISSUER_URL: first.url }, { runtime: "workerd" }));
    nodes = [first, second, validator];
  });

  afterAll(async () => {
    for (const part of started.toReversed()) await part.stop();
  });

  /** The SDK, sending this very session. */
  const holding = (node, session) => s3Client(node, session, { disableS3ExpressSessionAuth: true });
  const sessionFrom = (node, bucket) =>
    openSession({ ...bucket, server: node }, bucket.owner.key, { mode: "ReadWrite" });

  /** Writes through each node with the session, and reads that back through all. */
  async function expectWorks(session, { name: Bucket }, through = nodes) {
    for (const writer of through) {
      const Key = uniqueName("key");
      await holding(writer, session).putObject({ Bucket, Key, Body: Key });
      for (const reader of through) expect(await readText(holding(reader, session), Bucket, Key)).toBe(Key);
    }
  }

  /** How long after `since` the last request was sent that this node still took. A slow machine cannot lengthen that. */
  async function lastUse(node, { bucket, session }, since) {
    let tookAt = since;
    const refusal = await waitFor("the session to be refused", async () => {
      const sentAt = performance.now();
      const answer = await list(node, bucket, session);
      if (answer.status === 200) tookAt = sentAt;
      return answer.status !== 200 && answer;
    });
    expect(refusal).toMatchObject({ status: 403, code: "AccessDenied" });
    return Math.round(tookAt - since);
  }

  test("an SDK with a long-lived key works at any one of them, even within one multipart upload", async () => {
    const { name: Bucket, owner } = await createBucket(second);
    const clients = nodes.map((node) => s3Client(node, owner.key));
    const { UploadId } = await clients[0].createMultipartUpload({ Bucket, Key: "parts" });
    const upload = { Bucket, Key: "parts", UploadId };
    const { ETag } = await clients[2].uploadPart({ ...upload, PartNumber: 1, Body: "text" });
    await clients[1].completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
    await clients[2].copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/parts` });
    for (const client of clients) {
      expect(keysOf(await client.listObjectsV2({ Bucket }))).toEqual(["copy", "parts"]);
      expect(client.sent.filter(({ operation }) => operation === "CreateSession")).toHaveLength(1);
    }
  });

  test("a session from any of them works at all three", async () => {
    const bucket = await createBucket(first);
    for (const node of nodes) await expectWorks(await sessionFrom(node, bucket), bucket);
  });

  test.for([
    ["revoking the session", "first"],
    ["deactivating the key", "second"],
    ["removing the bucket's policy", "second"],
  ])("%s at the %s issuer reaches all within 5 seconds", async ([cause, where], { annotate }) => {
    const holder = await createHolder(first);
    await expectWorks(holder.session, holder.bucket);
    await CAUSES[cause](adminClient({ first, second }[where]), holder);
    const since = performance.now();
    const times = await Promise.all(nodes.map((node) => lastUse(node, holder, since)));
    await annotate(`Last use after ${times.join(", ")} ms at the first issuer, the second and the validator`);
    expect(Math.max(...times)).toBeLessThan(PROMISED_MS);
  });

  test("killing the validator's issuer loses no session, object or revocation", async () => {
    const bucket = await createBucket(first);
    const session = await sessionFrom(first, bucket);
    const revoked = await createHolder(first);
    await CAUSES["revoking the session"](adminClient(first), revoked);
    await lastUse(validator, revoked, 0);
    await bucket.put("last", "words");

    await first.halt("SIGKILL");
    await expectWorks(session, bucket, [second, validator]);
    expect(await readText(s3Client(second, bucket.owner.key), bucket.name, "last")).toBe("words");
    expect((await askForSession({ ...bucket, server: validator }, bucket.owner.key)).status).toBe(503);
    const newBucket = await createBucket(second);
    const newSession = await sessionFrom(second, newBucket);

    await first.restart();
    await expectWorks(session, bucket);
    await expectWorks(newSession, newBucket);
    for (const node of nodes) expect((await list(node, revoked.bucket, revoked.session)).status).toBe(403);
  });

  test.each(["fast", "crash"])(
    "a %s stop of PostgreSQL holds up only what needs it, and loses nothing",
    async (mode) => {
      const [holder, bucket] = [await createHolder(first), await createBucket(second)];
      const session = await sessionFrom(second, bucket);
      const made = [];
      const admin = adminClient(second);
      const writing = waitFor("a write to fail", async () => {
        const answer = await admin.call("POST", "/v1/s3/users", { name: uniqueName("user") });
        if (answer.status === 201) made.push(answer.json.name);
        return answer.status !== 201 && answer;
      });
      await waitFor("some writes", () => made.length > 2);

      await postgres.halt(mode);
      expect(await writing).toMatchObject({ status: 503, code: "ServiceUnavailable" });
      await expectWorks(session, bucket);
      for (const node of nodes) {
        const answer = await askForSession({ ...bucket, server: node }, holder.user.key);
        expect(answer).toMatchObject({ status: 503, code: "ServiceUnavailable" });
      }
      expect((await send(first, { target: "/-/ready" })).status).toBe(503);

      await postgres.resume();
      const { entries } = await adminClient(first).get("/v1/s3/users");
      expect(entries.map(({ name }) => name)).toEqual(expect.arrayContaining(made));
      await expectWorks(await sessionFrom(validator, bucket), bucket);
      await CAUSES["revoking the user"](admin, holder);
      const since = performance.now();
      for (const time of await Promise.all(nodes.map((node) => lastUse(node, holder, since)))) {
        expect(time).toBeLessThan(PROMISED_MS);
      }
    },
  );

  test("racing calls at both issuers cannot make a third key", async () => {
    const { name } = await createUser(first);
    const create = (node) => adminClient(node).call("POST", "/v1/s3/access-keys", { user: { name } });
    const answers = await Promise.all([first, second, first, second].map(create));
    expect(answers.map(({ status }) => status).sort()).toEqual([201, 409, 409, 409]);
  });

  test("no node has warned, or shown the database's password", () => {
    for (const node of nodes) {
      expect(node.stderr()).not.toContain("Warning");
      expect(node.stdout() + node.stderr()).not.toContain(postgres.password);
    }
  });
});
