import { afterAll, beforeAll, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { askWithToken, serveProviders, signIn } from "../../support/oidc.js";
import { askForSession, createBucket, uniqueName } from "../../support/provision.js";
import { createRole, stsClient } from "../../support/roles.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";

let providers;
let provider;
beforeAll(async () => {
  providers = await serveProviders();
  provider = providers.add();
});
afterAll(() => providers?.stop());

async function setUp() {
  const bucket = await createBucket(server, { name: uniqueName("folders") });
  const role = await createRole(bucket, { prefix: "users/${sub}/", trust: provider.trust() });
  return { bucket, role, sessionOf: async (sub) => signIn(server, role, await provider.token({ sub })) };
}

const ask = (session, request) => sendSigned(server, session, request, { tokenHeader: "x-amz-security-token" });
const listing = ({ name }, prefix) => ({ target: `/${name}?list-type=2&prefix=${encodeURIComponent(prefix)}` });

/** Signers encode the marks that encodeURIComponent leaves. */
const pathOf = (bucket, key) => bucket.path(key).replaceAll("*", "%2A");

test.each([
  ["start alike", ["al", "alice", "al/ice", "al/"]],
  ["spell a separator", ["a/b", "a%2Fb", "a\\b", "a%5Cb"]],
  ["climb", ["..", ".", "%2E%2E", "../users/x", "x"]],
  ["look like patterns", ["*", "?", "${sub}", "a"]],
  ["differ in Unicode form", ["\u00e9", "e\u0301", "K", "\u212a"]],
  ["differ in case or blanks", ["bob", "Bob", "bob ", "\ufeffbob"]],
])("subjects that %s each have a folder that the others cannot reach", async (_name, subjects) => {
  const { bucket, sessionOf } = await setUp();
  const sessions = await Promise.all(subjects.map(sessionOf));
  const fileOf = ({ prefix }) => pathOf(bucket, `${prefix}file`);
  for (const session of sessions) {
    const written = await ask(session, { method: "PUT", target: fileOf(session), body: session.accessKeyId });
    expect(written.status).toBe(200);
  }

  for (const session of sessions) {
    const others = sessions.filter((other) => other !== session);
    const tries = others.flatMap((other) => [{ target: fileOf(other) }, listing(bucket, other.prefix)]);
    const answers = await Promise.all(tries.map((request) => ask(session, request)));
    expect(answers.map(({ code }) => code)).toEqual(tries.map(() => "AccessDenied"));
    expect((await ask(session, { target: fileOf(session) })).text).toBe(session.accessKeyId);
    expect((await ask(session, listing(bucket, session.prefix))).text.match(/<Key>/g)).toHaveLength(1);
  }
});

test("no write, copy, listing or new session leads out of a subject's folder", async () => {
  const { bucket, sessionOf } = await setUp();
  await bucket.put("users/alice/file", "Hers.");
  const before = await bucket.contents();
  const al = await sessionOf("al");
  const hers = bucket.path("users/alice/file");
  const answers = await Promise.all([
    ask(al, { method: "PUT", target: hers, body: "His." }),
    ask(al, { method: "DELETE", target: hers }),
    ask(al, { method: "PUT", target: bucket.path("users/al/copy"), headers: { "x-amz-copy-source": hers } }),
    ask(al, listing(bucket, "users/al")),
    askForSession(bucket, al, { prefix: "users/alice/" }),
  ]);
  expect(answers.map(({ code }) => code)).toEqual(answers.map(() => "AccessDenied"));
  expect(await bucket.contents()).toEqual(before);
});

test.each([
  ["awkward", "\ufeff../é <&>\u2028😀"],
  ["the longest", "/".repeat(255)],
])("%s subject comes back whole, and keeps its folder when the role is reviewed", async (_name, sub) => {
  const { bucket, role, sessionOf } = await setUp();
  const call = { RoleArn: role.arn, RoleSessionName: "web", WebIdentityToken: await provider.token({ sub }) };
  const answer = await stsClient(server).assumeRoleWithWebIdentity(call);
  expect(answer.SubjectFromWebIdentityToken).toBe(sub);

  const session = await sessionOf(sub);
  const write = () => ask(session, { method: "PUT", target: bucket.path(`${session.prefix}file`), body: "Mine." });
  expect((await write()).status).toBe(200);
  await adminClient(server).patch(`/v1/s3/roles/${role.name}`, { mode: "ReadOnly" });
  await waitFor("the session to be lowered", async () => (await write()).status === 403);
  expect((await ask(session, { target: bucket.path(`${session.prefix}file`) })).text).toBe("Mine.");
});

test("a subject whose folder no key could hold is refused", async () => {
  const { role } = await setUp();
  const answer = await askWithToken(server, role, await provider.token({ sub: "語".repeat(200) }));
  expect(answer).toMatchObject({ code: "AccessDenied", message: expect.stringMatching(/too long/) });
});
