import { describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { DENIED, OK } from "../../support/outcomes.js";
import { createBucket, createUser, openSession, setBucketPolicy, statement } from "../../support/provision.js";
import { CAUSES } from "../../support/revocation.js";
import { assumeRole, createRole, createRoleHolder } from "../../support/roles.js";
import { server } from "../../support/shared-server.js";
import { assuming, look, saying, sendSts, write } from "../../support/sts.js";

const admin = adminClient(server);
const edit = ({ role }, terms) => admin.patch(`/v1/s3/roles/${role.name}`, terms);
const deleteRole = ({ role }) => admin.delete(`/v1/s3/roles/${role.name}`);
const revokeRole = ({ role }) => admin.post("/v1/s3/revocations", { role: role.name });
const askAgain = ({ user, role }) => sendSts(server, user.key, assuming(role));

/** A holder of "a/", whose session and its child have been used, and so are in every cache. */
async function createLiveHolder(fields) {
  const holder = await createRoleHolder(server, { prefix: "a/", ...fields });
  const { bucket, session } = holder;
  const derived = await openSession(bucket, session);
  const both = (act, key) => Promise.all([act(bucket, session, key), act(bucket, derived, key)]);
  expect(await both(look)).toMatchObject([OK, OK]);
  return { ...holder, both };
}

const cause = (name) => (holder) => CAUSES[name](admin, holder);

describe("a role's live sessions", () => {
  test.each([
    ["deleting the role", deleteRole, "revoked"],
    ["revoking the role", revokeRole, "revoked"],
    ["emptying its trust", (holder) => edit(holder, { trust: {} }), "no longer trusts"],
    ["shortening it", (holder) => edit(holder, { max_seconds: 3599 }), "over its role's maximum"],
    ["moving its prefix", (holder) => edit(holder, { prefix: "a-b/" }), "another prefix"],
    ["moving it", async (holder) => edit(holder, { bucket: (await createBucket(server)).name }), "another bucket"],
    ["deleting the bucket", cause("deleting the bucket"), "has been deleted"],
    ...["deleting the key", "deactivating the key", "deleting the user"].map((name) => [name, cause(name), "revoked"]),
    ...["session", "user", "bucket"].map((kind) => [`revoking the ${kind}`, cause(`revoking the ${kind}`), "revoked"]),
  ])("end on %s", async (_cause, act, why) => {
    const holder = await createLiveHolder();
    await act(holder);
    expect(await holder.both(look)).toMatchObject([saying(DENIED, why), saying(DENIED, why)]);
  });

  test("are lowered with its mode, and narrowed with its prefix", async () => {
    const holder = await createLiveHolder();
    await edit(holder, { prefix: "a/b/" });
    expect(await holder.both(write, "a/note")).toMatchObject([DENIED, DENIED]);
    expect(await holder.both(write, "a/b/note")).toMatchObject([OK, OK]);
    await edit(holder, { mode: "ReadOnly" });
    expect(await holder.both(write, "a/b/note")).toMatchObject([DENIED, DENIED]);
    expect(await holder.both(look, "a/b/")).toMatchObject([OK, OK]);
  });

  test("gain nothing when it is widened", async () => {
    const holder = await createLiveHolder({ mode: "ReadOnly" });
    const { bucket, session, user, role } = holder;
    await edit(holder, { mode: "ReadWrite", prefix: null, max_seconds: 43_200 });
    expect(await holder.both(look)).toMatchObject([OK, OK]);
    expect(await holder.both(write)).toMatchObject([DENIED, DENIED]);
    expect(await holder.both(look, "b/")).toMatchObject([DENIED, DENIED]);
    expect(await write(bucket, await openSession(bucket, session))).toMatchObject(DENIED);
    expect(await write(bucket, await assumeRole(server, user.key, role), "b/note")).toMatchObject(OK);
  });

  test("notice nothing while their holder keeps the right", async () => {
    const holder = await createLiveHolder({ max_seconds: 7200 });
    const { bucket, user, role } = holder;
    const other = await createRoleHolder(server, { bucket });
    const unrelated = [
      () => edit(holder, { trust: { users: [user.name, other.user.name] } }),
      () => edit(holder, { trust: { users: [user.name] }, max_seconds: 3600, bucket: bucket.name }),
      () => admin.patch(`/v1/s3/buckets/${bucket.name}`, { owner: other.user.name }),
      () => admin.patch(`/v1/s3/users/${user.name}`, { privileges: ["credentials:self"] }),
      () => admin.post("/v1/s3/revocations", { user: other.user.name }),
      async () => CAUSES["revoking the session"](admin, { session: await assumeRole(server, user.key, role) }),
      () => deleteRole(other),
    ];
    for (const change of unrelated) {
      await change();
      expect(await holder.both(write), String(change)).toMatchObject([OK, OK]);
    }
  });

  test("are all that revoking the role ends", async () => {
    const holder = await createLiveHolder();
    const { bucket, user, role } = holder;
    const owners = await openSession(bucket);
    await revokeRole(holder);
    expect(await write(bucket, owners)).toMatchObject(OK);
    expect(await write(bucket, await assumeRole(server, user.key, role))).toMatchObject(OK);
  });
});

describe("made again under an old name", () => {
  test("a role inherits no session, and no exception from a Deny", async () => {
    const holder = await createLiveHolder();
    const { bucket, user, role } = holder;
    await setBucketPolicy(bucket, statement(bucket, { Effect: "Deny", NotPrincipal: { AWS: role.arn } }));
    expect(await askAgain(holder)).toMatchObject(OK);
    await deleteRole(holder);
    await createRole(bucket, { name: role.name, trust: { users: [user.name] } });
    expect(await askAgain(holder)).toMatchObject(saying(DENIED, "A policy denies"));

    await admin.delete(`/v1/s3/buckets/${bucket.name}/policy`);
    expect(await askAgain(holder)).toMatchObject(OK);
    expect(await holder.both(look)).toMatchObject([DENIED, DENIED]);
  });

  test("a user inherits no trust", async () => {
    const { user, role } = await createRoleHolder(server);
    await admin.delete(`/v1/s3/users/${user.name}`);
    const namesake = await createUser(server, { name: user.name });
    await edit({ role }, { mode: "ReadOnly" });
    expect(await askAgain({ user: namesake, role })).toMatchObject(DENIED);
    await edit({ role }, { trust: { users: [user.name] } });
    expect(await askAgain({ user: namesake, role })).toMatchObject(OK);
  });

  test("a bucket inherits no role, and no session even when an admin gives it the role", async () => {
    const holder = await createLiveHolder();
    const { name, owner } = holder.bucket;
    await admin.delete(`/v1/s3/buckets/${name}`);
    await createBucket(server, { name, owner });
    await edit(holder, { mode: "ReadOnly" });
    expect(await askAgain(holder)).toMatchObject(saying(DENIED, "has been deleted"));
    expect(await holder.both(look)).toMatchObject([DENIED, DENIED]);

    await edit(holder, { bucket: name });
    expect(await askAgain(holder)).toMatchObject(OK);
    expect(await holder.both(look)).toMatchObject([DENIED, DENIED]);
  });
});
