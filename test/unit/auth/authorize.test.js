import { expect, test } from "vitest";
import { createDeployment } from "../../support/deployment.js";
import { DENIED, expectRefusal, OK } from "../../support/outcomes.js";
import { askForSession, createBucket, createUser, grant, openSession, setUserPolicy } from "../../support/provision.js";
import { assumeRole, createRole } from "../../support/roles.js";
import { sendSigned } from "../../support/signing.js";

async function setUp() {
  const server = await (await createDeployment()).start();
  const owner = await createUser(server, { privileges: ["admin"] });
  return { server, owner, bucket: await createBucket(server, { owner }) };
}

test("a chain of derived sessions ends four below the first", async () => {
  const { bucket } = await setUp();
  const chain = [await openSession(bucket)];
  while (chain.length < 5) chain.push(await openSession(bucket, chain.at(-1)));

  const [sound, faulty] = chain.slice(-2).map((session) => () => askForSession(bucket, session));
  await expectRefusal({ faulty, sound, state: bucket.contents, ...DENIED });
});

test("a bucket that does not exist gives its maker an automatic session, and nothing else", async () => {
  const { server, owner } = await setUp();
  const unborn = { server, name: "unborn" };
  const missing = { status: 404, code: "NoSuchBucket" };

  expect(await askForSession(unborn, owner.key, { mode: "ReadOnly" })).toMatchObject(missing);
  expect(await askForSession(unborn, owner.key, { prefix: "a/" })).toMatchObject(missing);
  expect(await sendSigned(server, owner.key, { method: "PUT", target: "/unborn/a", body: "" })).toMatchObject(missing);
  expect(await sendSigned(server, owner.key, { target: "/unborn?list-type=2" })).toMatchObject(missing);
  expect(await askForSession(unborn, owner.key)).toMatchObject(OK);
});

test.each([
  ["a user's", (bucket) => openSession(bucket)],
  [
    "a role's",
    async ({ server, name, owner }) =>
      assumeRole(server, owner.key, await createRole({ server, name }, { trust: { users: [owner.name] } })),
  ],
])("a review does not widen what was narrowed from %s session", async (_whose, open) => {
  const { server, owner, bucket } = await setUp();
  const parent = await open(bucket);
  const narrowed = await Promise.all(
    [{ mode: "ReadOnly" }, { prefix: "a/" }].map((limit) => openSession(bucket, parent, limit)),
  );
  await grant(bucket, owner);

  const write = (session) => () =>
    sendSigned(server, session, { method: "PUT", target: bucket.path("b"), body: "new" });
  for (const session of narrowed) {
    await expectRefusal({ faulty: write(session), sound: write(parent), state: bucket.contents, ...DENIED });
  }
});

test("a review gives a session no named key that its token lacks", async () => {
  const { server, owner, bucket } = await setUp();
  const { id, arn } = await server.admin.post("/v1/s3/kms-keys", {});
  const setDefault = (fields) => {
    const rule = `<Rule><ApplyServerSideEncryptionByDefault>${fields}</ApplyServerSideEncryptionByDefault></Rule>`;
    const body = `<ServerSideEncryptionConfiguration>${rule}</ServerSideEncryptionConfiguration>`;
    return sendSigned(server, owner.key, { method: "PUT", target: `/${bucket.name}?encryption`, body });
  };
  await setDefault(`<SSEAlgorithm>aws:kms</SSEAlgorithm><KMSMasterKeyID>${id}</KMSMasterKeyID>`);
  await bucket.put("secret", "figures");
  await setDefault("<SSEAlgorithm>AES256</SSEAlgorithm>");

  const user = await createUser(server);
  await grant(bucket, user);
  const open = () => openSession(bucket, user.key, { mode: "ReadOnly" });
  const older = await open();
  await setUserPolicy(server, user, { Effect: "Allow", Action: "kms:*", Resource: arn });

  const read = (session) => sendSigned(server, session, { target: bucket.path("secret") });
  const sound = async () => read(await open());
  await expectRefusal({ faulty: () => read(older), sound, state: bucket.listing, ...DENIED });
});

test("a session that outlives its bucket says that its bucket was deleted", async () => {
  const { server, owner, bucket } = await setUp();
  const session = await openSession(bucket, owner.key, { mode: "ReadOnly" });
  await sendSigned(server, owner.key, { method: "DELETE", target: `/${bucket.name}` });

  const answer = await sendSigned(server, session, { target: bucket.path("key") });
  expect(answer).toMatchObject({ ...DENIED, message: expect.stringContaining("its bucket was deleted") });
});

test("the policies decide on the mode that is asked for, even if they would allow a wider one", async () => {
  const { server, bucket } = await setUp();
  const user = await createUser(server);
  await grant(bucket, user, { mode: "ReadWrite" });

  expect(await askForSession(bucket, user.key, { mode: "ReadOnly" })).toMatchObject(DENIED);
  expect(await askForSession(bucket, user.key, { mode: "ReadWrite" })).toMatchObject(OK);
});
