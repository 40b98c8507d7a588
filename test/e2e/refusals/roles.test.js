import { afterAll, beforeAll, describe, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { serveProviders, signIn } from "../../support/oidc.js";
import { DENIED, expectRefusal } from "../../support/outcomes.js";
import {
  askForSession,
  createBucket,
  createUser,
  openSession,
  setBucketPolicy,
  statement,
  uniqueName,
} from "../../support/provision.js";
import { assumeRole, createRole, createRoleHolder } from "../../support/roles.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { AS_STS, assuming, look, sendSts, stsRequest, write } from "../../support/sts.js";

// The rules of token.test.js and scope.test.js, on the sessions that STS hands out.

const INVALID_TOKEN = { status: 400, code: "InvalidToken" };
const admin = adminClient(server);
let providers;
let user;

beforeAll(async () => {
  [providers, user] = await Promise.all([serveProviders(), createUser(server, { privileges: ["admin"] })]);
});

afterAll(() => providers.stop());

describe.each([
  ["an admin", (role) => assumeRole(server, user.key, role)],
  ["a web identity", async (role, provider) => signIn(server, role, await provider.token())],
])("the session of a role that %s took", (_taker, takeWith) => {
  let bucket, neighbour, provider, role, session;
  const take = (which = role) => takeWith(which, provider);
  const newRole = (fields) =>
    createRole(bucket, { prefix: "a/", trust: { users: [user.name], ...provider.trust() }, ...fields });
  const state = () => Promise.all([bucket.listing(), neighbour.listing()]);
  const writeWith = (credentials) => write(bucket, credentials, uniqueName("a/note"));

  beforeAll(async () => {
    [bucket, neighbour] = await Promise.all([createBucket(server), createBucket(server)]);
    await Promise.all([bucket.put("a/note", "text"), bucket.put("a-b/secret", "text"), neighbour.put("a/note", "")]);
    provider = providers.add();
    role = await newRole();
    session = await take();
  });

  test.each([
    ["a changed character", ({ sessionToken }) => ({ sessionToken: withOneChanged(sessionToken) }), INVALID_TOKEN],
    ["another session's key id", (_own, { accessKeyId }) => ({ accessKeyId }), INVALID_TOKEN],
    ["another session's token", (_own, { sessionToken }) => ({ sessionToken }), INVALID_TOKEN],
    [
      "another session's secret",
      (_own, { secretAccessKey }) => ({ secretAccessKey }),
      { status: 403, code: "SignatureDoesNotMatch" },
    ],
  ])("fails with %s", async (_fault, change, refusal) => {
    const faulty = async () => writeWith({ ...session, ...change(session, await take()) });

    await expectRefusal({ faulty, sound: () => writeWith(session), state, ...refusal });
  });

  test("is good for nothing as a token alone", async () => {
    const headers = { "x-amz-security-token": session.sessionToken };
    const faulty = () => send(server, { method: "PUT", target: bucket.path("a/note"), headers, body: "new" });

    await expectRefusal({ faulty, sound: () => writeWith(session), state, ...DENIED });
  });

  const copy = (source) =>
    sendSigned(server, session, {
      method: "PUT",
      target: bucket.path("a/copy"),
      headers: { "x-amz-copy-source": source },
    });

  test.each([
    ["a key", () => write(bucket, session, "a-b/secret"), () => writeWith(session)],
    ["another bucket", () => write(neighbour, session), () => writeWith(session)],
    ["a list prefix", () => look(bucket, session, "a"), () => look(bucket, session)],
    ["a copy source", () => copy(bucket.path("a-b/secret")), () => copy(bucket.path("a/note"))],
    ["a copy from another bucket", () => copy(neighbour.path("a/note")), () => copy(bucket.path("a/note"))],
    ["CreateSession", () => askForSession(bucket, session, { prefix: "a" }), () => askForSession(bucket, session)],
  ])("does not leave its bucket or prefix through %s", async (_way, faulty, sound) => {
    await expectRefusal({ faulty, sound, state, ...DENIED });
  });

  test("makes no AssumeRole, key or admin call", async () => {
    const { name } = await createUser(server);
    const calls = [
      (credentials) => sendSts(server, credentials, assuming(role)),
      (credentials) => adminClient(server, credentials).call("POST", "/v1/s3/access-keys", { user: { name } }),
      (credentials) => adminClient(server, credentials).call("PATCH", `/v1/s3/users/${name}`, { comment: "new" }),
    ];
    const state = () => Promise.all([admin.get(`/v1/s3/users/${name}`), admin.get(`/v1/s3/access-keys?user=${name}`)]);

    for (const call of calls) {
      await expectRefusal({ faulty: () => call(session), sound: () => call(user.key), state, ...DENIED });
    }
  });

  test("meets revocation while it is cached", async () => {
    const used = await take();
    await writeWith(used);
    await admin.post("/v1/s3/revocations", { session: used.accessKeyId });

    await expectRefusal({ faulty: () => writeWith(used), sound: () => writeWith(session), state, ...DENIED });
  });

  test("is not inherited by a role made again under the old name", async () => {
    const first = await newRole();
    const old = await take(first);
    await admin.delete(`/v1/s3/roles/${first.name}`);
    const second = await newRole({ name: first.name });

    const sound = async () => writeWith(await take(second));
    await expectRefusal({ faulty: () => writeWith(old), sound, state, ...DENIED });
  });
});

test("a user's own session makes no AssumeRole call, although the role trusts that user", async () => {
  const bucket = await createBucket(server, { owner: user });
  const role = await createRole(bucket, { trust: { users: [user.name] } });
  const takeWith = (credentials) => sendSts(server, credentials, assuming(role));

  await expectRefusal({
    faulty: async () => takeWith(await openSession(bucket)),
    sound: () => takeWith(user.key),
    state: bucket.contents,
    ...DENIED,
  });
});

test("only the server fills the condition keys of AssumeRole", async () => {
  const { bucket, user: holder, role } = await createRoleHolder(server);

  async function takeFrom(address) {
    const Condition = { NotIpAddress: { "aws:SourceIp": address } };
    await setBucketPolicy(bucket, statement(bucket, { Effect: "Deny", Principal: { AWS: role.arn }, Condition }));
    const headers = { "x-forwarded-for": "203.0.113.7", "cf-connecting-ip": "203.0.113.7" };
    const unsigned = Object.keys(headers);
    return sendSigned(server, holder.key, stsRequest(assuming(role), headers), { ...AS_STS, unsigned });
  }

  const [faulty, sound] = ["203.0.113.7", "127.0.0.1"].map((address) => () => takeFrom(address));
  await expectRefusal({ faulty, sound, state: bucket.contents, ...DENIED });
});

function withOneChanged(token, at = 100) {
  return token.slice(0, at) + (token[at] === "A" ? "B" : "A") + token.slice(at + 1);
}
