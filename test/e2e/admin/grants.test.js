import { beforeEach, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import {
  askForSession,
  createBucket,
  createUser,
  openSession,
  setBucketPolicy,
  setUserPolicy,
  statement,
} from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { useSession } from "./helpers.js";

const admin = adminClient(server);
let bucket;
let user;

beforeEach(async () => {
  [bucket, user] = await Promise.all([createBucket(server), createUser(server)]);
});

const grantPath = ({ name } = user) => `/v1/s3/buckets/${bucket.name}/grants/${name}`;
const policyPath = () => `/v1/s3/buckets/${bucket.name}/policy`;
const allowedIn = (modes) => Object.keys(modes).filter((mode) => modes[mode].allowed);
const opens = async (wish) => (await askForSession(bucket, user.key, wish)).status === 200;

describe("a grant", () => {
  test("gives its mode, replaces the one before it, and takes its sessions along when it goes", async () => {
    expect(allowedIn((await admin.put(grantPath(), { mode: "ReadWrite" })).modes)).toEqual(["ReadWrite", "ReadOnly"]);
    expect([await opens({ mode: "ReadWrite" }), await opens({ mode: "ReadOnly" })]).toEqual([true, true]);

    const lowered = await admin.put(grantPath(), { mode: "ReadOnly" });
    expect([lowered.grant, allowedIn(lowered.modes)]).toEqual([{ mode: "ReadOnly", prefix: null }, ["ReadOnly"]]);
    expect(await opens({ mode: "ReadWrite" })).toBe(false);
    const session = await openSession(bucket, user.key);

    const removed = await admin.delete(grantPath());
    expect([removed.grant, allowedIn(removed.modes)]).toEqual([null, []]);
    expect((await useSession(bucket, session)).code).toBe("AccessDenied");
    expect((await admin.call("GET", policyPath())).code).toBe("NoSuchBucketPolicy");
    expect(await admin.call("DELETE", grantPath())).toMatchObject({ status: 404, code: "NoSuchGrant" });
  });

  test("demands a session prefix under its own, which is literal text", async () => {
    await admin.put(policyPath(), { Statement: statement(bucket, { Principal: { AWS: bucket.owner.arn } }) });
    const prefix = "a*?${aws:username}/";
    const answer = await admin.put(grantPath(), { mode: "ReadOnly", prefix });
    expect([allowedIn(answer.modes), allowedIn(answer.modes_without_prefix)]).toEqual([["ReadOnly"], []]);
    for (const within of [prefix, `${prefix}deeper/`]) expect(await opens({ prefix: within })).toBe(true);
    for (const outside of [undefined, "a", "abc${aws:username}/", `a*?${user.name}/`]) {
      expect(await opens({ prefix: outside }), outside).toBe(false);
    }
  });

  test("leaves other statements alone, and says what they make of it", async () => {
    const Principal = { AWS: user.arn };
    const onlyIn = (mode) => ({ StringEquals: { "s3express:SessionMode": mode } });
    const others = [
      statement(bucket, { Sid: `Grant:${user.name}`, Effect: "Deny", Principal, Condition: onlyIn("ReadWrite") }),
      statement(bucket, { Sid: "Readers", Principal, Condition: onlyIn("ReadOnly") }),
    ];
    await setBucketPolicy(bucket, ...others);
    const answer = await admin.put(grantPath(), { mode: "ReadWrite", prefix: "a/" });
    expect(answer.modes.ReadWrite).toEqual({ allowed: false, reason: expect.stringContaining("Statement[0]") });
    expect(allowedIn(answer.modes_without_prefix)).toEqual(["ReadOnly"]);
    expect((await admin.delete(grantPath())).modes.ReadOnly.reason).toContain("Readers");
    expect((await admin.get(policyPath())).Statement).toEqual(others);
  });

  test("across accounts keeps a statement in the user's policy too", async () => {
    user = await createUser(server, { account: "123456789012" });
    const own = statement(bucket, { Action: "s3express:GetBucketPolicy" });
    await setUserPolicy(server, user, own);
    await admin.put(grantPath(), { mode: "ReadWrite" });
    expect(await opens({ mode: "ReadWrite" })).toBe(true);
    await admin.delete(grantPath());
    expect((await admin.get(`/v1/s3/users/${user.name}/policy`)).Statement).toEqual([own]);
  });

  test("is not inherited by a new user of the same name", async () => {
    await admin.put(grantPath(), { mode: "ReadWrite" });
    await admin.delete(`/v1/s3/users/${user.name}`);
    user = await createUser(server, { name: user.name });
    expect(await opens()).toBe(false);
  });

  test("is not lost in a race", async () => {
    const users = await Promise.all([1, 2, 3, 4, 5, 6].map(() => createUser(server)));
    await Promise.all(users.map((one) => admin.put(grantPath(one), { mode: "ReadOnly" })));
    const principals = (await admin.get(policyPath())).Statement.map(({ Principal }) => Principal.AWS);
    expect(principals.sort()).toEqual(users.map(({ arn }) => arn).sort());
  });

  test.each([
    ["PUT", {}],
    ["PUT", { mode: "readonly" }],
    ["PUT", { mode: "ReadOnly", prefix: "" }],
    ["PUT", { mode: "ReadOnly", prefix: "a/../" }],
    ["DELETE", { mode: "ReadWrite" }],
  ])("is not changed by %s with %j", async (method, body) => {
    await admin.put(grantPath(), { mode: "ReadWrite" });
    expect(await admin.call(method, grantPath(), body)).toMatchObject({ status: 400, code: "InvalidArgument" });
    expect(await opens({ mode: "ReadWrite" })).toBe(true);
  });
});

describe("an explanation", () => {
  const explain = (query) =>
    admin.call("GET", `/v1/s3/explanation?${new URLSearchParams({ user: user.name, bucket: bucket.name, ...query })}`);

  test("names the statement that decides, on the facts given or else those of the call", async () => {
    const Condition = {
      IpAddress: { "aws:SourceIp": "203.0.113.0/24" },
      Bool: { "aws:SecureTransport": true },
      StringLike: { "bucketpass:Prefix": "${aws:username}/*" },
    };
    await setBucketPolicy(bucket, statement(bucket, { Sid: "Office", Principal: "*", Condition }));
    const facts = { prefix: `${user.name}/`, source_ip: "203.0.113.7", secure_transport: true };
    const allowed = { allowed: true, reason: expect.stringContaining('"Office"') };
    const modes = { ReadWrite: allowed, ReadOnly: allowed };
    expect((await explain(facts)).json).toMatchObject({ user: user.name, bucket: bucket.name, modes, facts });

    for (const other of [{ prefix: "other/" }, { source_ip: "::1" }, { secure_transport: false }]) {
      expect(allowedIn((await explain({ ...facts, ...other })).json.modes)).toEqual([]);
    }
    expect((await explain()).json.facts).toMatchObject({
      prefix: null,
      source_ip: "127.0.0.1",
      secure_transport: false,
    });
  });

  test.each([
    [{ user: "nobody" }, "NoSuchUser"],
    [{ bucket: "nothing" }, "NoSuchBucket"],
    [{ source_ip: "10.0.0.0/8" }, "InvalidArgument"],
    [{ secure_transport: "yes" }, "InvalidArgument"],
    [{ prefix: "../" }, "InvalidArgument"],
  ])("is refused for %j", async (query, code) => {
    expect((await explain(query)).code).toBe(code);
  });
});

test("the grant of a deleted user leaves the policy with the next grant", async () => {
  const gone = await createUser(server);
  await admin.put(grantPath(gone), { mode: "ReadOnly" });
  await admin.delete(`/v1/s3/users/${gone.name}`);
  await admin.put(grantPath(), { mode: "ReadOnly" });
  expect((await admin.get(policyPath())).Statement.map(({ Sid }) => Sid)).toEqual([`Grant:${user.name}`]);
});
