import { describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { DENIED, OK } from "../../support/outcomes.js";
import { createBucket, createUser, grant, openSession } from "../../support/provision.js";
import { CAUSES, createHolder, list } from "../../support/revocation.js";
import { readText, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";

const REVOKED = { ...DENIED, message: "The session has been revoked." };
const admin = adminClient(server);

const read = (bucket, session) => list(server, bucket, session);
const write = (bucket, session) =>
  sendSigned(server, session, { method: "PUT", target: bucket.path("note"), body: "" });

describe("a cut-off is final", () => {
  test.each(["deactivating the key", "revoking the session", "revoking the user", "revoking the bucket"])(
    "after %s, though the right is there again and new sessions work",
    async (cause) => {
      const holder = await createHolder(server);
      const { bucket, user, session } = holder;
      await CAUSES[cause](admin, holder);
      await admin.patch(`/v1/s3/access-keys/${user.key.accessKeyId}`, { status: "active" });
      await grant(bucket, user);
      expect(await read(bucket, await openSession(bucket, user.key))).toMatchObject(OK);
      expect(await read(bucket, session)).toMatchObject(REVOKED);
      await expect(openSession(bucket, session)).rejects.toThrow("revoked");
    },
  );

  test("and goes down a chain of derived sessions, never up or sideways", async () => {
    const { bucket, session, derived } = await createHolder(server);
    const [sibling, grandchild] = [await openSession(bucket, session), await openSession(bucket, derived)];
    await admin.post("/v1/s3/revocations", { session: derived.accessKeyId });
    const answers = await Promise.all([session, sibling, derived, grandchild].map((each) => read(bucket, each)));
    expect(answers).toMatchObject([OK, OK, REVOKED, REVOKED]);
  });
});

describe("a policy change", () => {
  test("is judged on the session's sealed facts, and can be taken back", async () => {
    const { bucket, user, session } = await createHolder(server);
    const from = (range) => grant(bucket, user, { condition: { IpAddress: { "aws:SourceIp": range } } });
    await from("127.0.0.0/8");
    expect(await write(bucket, session)).toMatchObject(OK);
    await from("192.0.2.0/24");
    expect(await read(bucket, session)).toMatchObject(DENIED);
    await from("127.0.0.1/32");
    expect(await write(bucket, session)).toMatchObject(OK);
  });

  test("lowers ReadWrite to ReadOnly, and never raises ReadOnly", async () => {
    const { bucket, user, session, derived } = await createHolder(server);
    const automatic = await openSession(bucket, user.key);
    await grant(bucket, user, { mode: "ReadOnly" });
    for (const lowered of [session, derived, automatic]) {
      expect([await read(bucket, lowered), await write(bucket, lowered)]).toMatchObject([OK, DENIED]);
    }

    const readers = [await openSession(bucket, user.key), await openSession(bucket, session)];
    await grant(bucket, user);
    for (const reader of readers) {
      expect([await read(bucket, reader), await write(bucket, reader)]).toMatchObject([OK, DENIED]);
    }
  });
});

describe("a right from outside the policies ends", () => {
  test("with the admin privilege", async () => {
    const [bucket, root] = await Promise.all([createBucket(server), createUser(server, { privileges: ["admin"] })]);
    const session = await openSession(bucket, root.key);
    await admin.patch(`/v1/s3/users/${root.name}`, { privileges: [] });
    expect(await read(bucket, session)).toMatchObject(DENIED);
  });

  test("with the ownership, while a user who was let in goes on", async () => {
    const { bucket, session } = await createHolder(server);
    const formerOwner = await openSession(bucket);
    await admin.patch(`/v1/s3/buckets/${bucket.name}`, { owner: (await createUser(server)).name });
    expect([await read(bucket, formerOwner), await write(bucket, session)]).toMatchObject([DENIED, OK]);
  });
});

describe("when a bucket is deleted and made again", () => {
  test("the SDK's own session follows the name into the new one, and every other ends", async () => {
    const bucket = await createBucket(server);
    const { name, owner } = bucket;
    const s3 = s3Client(server, owner.key);
    await s3.headBucket({ Bucket: name });
    const others = [
      await openSession(bucket, owner.key, { mode: "ReadWrite" }),
      await openSession(bucket, owner.key, { prefix: "note" }),
      await openSession(bucket, await openSession(bucket)),
    ];

    await admin.delete(`/v1/s3/buckets/${name}`);
    await expect(readText(s3, name, "note")).rejects.toMatchObject({ name: "NoSuchBucket" });
    await createBucket(server, { name, owner });
    await s3.putObject({ Bucket: name, Key: "note", Body: "new" });
    expect((await bucket.get("note")).text).toBe("new");
    expect(s3.sent.filter(({ operation }) => operation === "CreateSession")).toHaveLength(1);
    for (const session of others) expect(await write(bucket, session)).toMatchObject(DENIED);
  });

  test("an automatic session has only the rights that the new one gives", async () => {
    const bucket = await createBucket(server);
    const session = await openSession(bucket);
    await admin.delete(`/v1/s3/buckets/${bucket.name}`);
    const successor = await createBucket(server, { name: bucket.name });
    expect(await read(bucket, session)).toMatchObject(DENIED);
    await grant(successor, bucket.owner, { mode: "ReadOnly" });
    expect([await read(bucket, session), await write(bucket, session)]).toMatchObject([OK, DENIED]);
  });
});
