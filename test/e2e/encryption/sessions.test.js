import { beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import {
  contextOf,
  createKmsBucket,
  createKmsKey,
  directClient,
  INVALID,
  keyStatement,
  sessionClient,
  setDefault,
} from "../../support/encryption.js";
import { send } from "../../support/http.js";
import { DENIED, expectRefusal, outcomeOf } from "../../support/outcomes.js";
import { createUser, grant, setUserPolicy, uniqueName } from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { RUNTIME } from "../../support/server.js";
import { server } from "../../support/shared-server.js";

const AES256 = { ServerSideEncryption: "AES256" };
const KMS = { ServerSideEncryption: "aws:kms" };

const write = (client, Bucket, wish) => client.putObject({ Bucket, Key: uniqueName("new"), Body: "text", ...wish });

describe.runIf(RUNTIME === "node")("the four headers", () => {
  let bucket, Bucket, key, echo, s3;
  let allFour;
  let otherKey;

  beforeAll(async () => {
    ({ bucket, Bucket, key, echo, s3 } = await createKmsBucket(server));
    allFour = { ...echo, SSEKMSEncryptionContext: contextOf(Bucket) };
    otherKey = await createKmsKey(server);
    await setUserPolicy(server, bucket.owner, keyStatement(key), keyStatement(otherKey));
  });

  test("default from the bucket, may be spelled out, and are echoed", async () => {
    for (const wish of [{}, allFour, { ...KMS, SSEKMSKeyId: key.id }]) {
      expect(await s3.createSession({ Bucket, ...wish })).toMatchObject(allFour);
    }
  });

  test("may be repeated on a write, which may leave the key to the bucket", async () => {
    for (const client of [s3, directClient(server, bucket.owner)]) {
      for (const wish of [{}, allFour, KMS]) expect(await write(client, Bucket, wish)).toMatchObject(allFour);
    }
  });

  test("are echoed on reads", async () => {
    await s3.putObject({ Bucket, Key: "note", Body: "text" });
    expect(await s3.headObject({ Bucket, Key: "note" })).toMatchObject(echo);
    const object = await s3.getObject({ Bucket, Key: "note" });
    expect(object).toMatchObject(echo);
    expect(await object.Body.transformToString()).toBe("text");
  });

  test("must name the key on CreateSession", async () => {
    const message = expect.stringContaining("needs the id or the ARN");
    expect(await outcomeOf(s3.createSession({ Bucket, ...KMS }))).toEqual({ ...INVALID, message });
  });

  const FAULTS = [
    ["an alias", () => ({ SSEKMSKeyId: `alias/${key.id}` }), "Aliases are not supported"],
    ["an alias's ARN", () => ({ SSEKMSKeyId: key.arn.replace(":key/", ":alias/") }), "Aliases are not supported"],
    ["aws/s3", () => ({ SSEKMSKeyId: "aws/s3" }), "no aws/s3 key"],
    ["a second key", () => ({ SSEKMSKeyId: otherKey.id }), "not the bucket's key"],
    ["a key of another account", () => ({ SSEKMSKeyId: key.arn.replace(":0", ":1") }), "not the bucket's key"],
    ["another bucket's context", () => ({ SSEKMSEncryptionContext: contextOf("other") }), "only encryption context"],
    [
      "another account's context",
      () => ({ SSEKMSEncryptionContext: contextOf(Bucket, { account: "111111111111" }) }),
      "only encryption context",
    ],
    [
      "more context",
      () => ({ SSEKMSEncryptionContext: contextOf(Bucket, { more: { team: "a" } }) }),
      "only encryption context",
    ],
    ["a context that is not base64", () => ({ SSEKMSEncryptionContext: "{}" }), "only encryption context"],
    ["bucket keys off", () => ({ BucketKeyEnabled: false }), "always on"],
    ["aws:kms:dsse", () => ({ ServerSideEncryption: "aws:kms:dsse" }), "dsse is not supported"],
  ];

  describe.each([
    ["CreateSession", (wish) => s3.createSession({ Bucket, ...wish })],
    ["a session's write", (wish) => write(s3, Bucket, wish)],
    ["a long-lived key's write", (wish) => write(directClient(server, bucket.owner), Bucket, wish)],
  ])("on %s", (_what, call) => {
    const refuses = (wish, message) =>
      expectRefusal({
        faulty: () => call(wish),
        sound: () => call(allFour),
        state: bucket.listing,
        ...INVALID,
        message,
      });

    test.each(FAULTS)("cannot have %s", (_fault, fault, words) => refuses({ ...allFour, ...fault() }, words));
    test("cannot turn bucket keys off under the default", () => refuses({ BucketKeyEnabled: false }, "always on"));
  });

  test("are sealed: a request cannot override them, and neither can a derived session", async () => {
    for (const [sealed, other] of [
      [allFour, AES256],
      [AES256, allFour],
    ]) {
      const session = sessionClient(server, await s3.createSession({ Bucket, ...sealed }));
      expect(await write(session, Bucket)).toMatchObject(sealed);
      for (const call of [
        (wish) => write(session, Bucket, wish),
        (wish) => session.createMultipartUpload({ Bucket, Key: "big", ...wish }),
        (wish) => session.createSession({ Bucket, ...wish }),
      ]) {
        const calls = { faulty: () => call(other), sound: () => call(sealed) };
        await expectRefusal({ ...calls, state: bucket.listing, ...INVALID, message: "cannot override" });
      }
    }
  });

  test("cannot name a second key, even after the default went back to AES256", async () => {
    const own = await createKmsBucket(server);
    await setUserPolicy(server, own.bucket.owner, keyStatement(own.key), keyStatement(otherKey));
    await setDefault(own.bucket, undefined);
    expect(await outcomeOf(setDefault(own.bucket, otherKey))).toMatchObject({ status: 400 });
    const askFor = ({ id }) => own.s3.createSession({ Bucket: own.Bucket, ...KMS, SSEKMSKeyId: id });
    expect(await outcomeOf(askFor(otherKey))).toMatchObject(INVALID);
    expect(await askFor(own.key)).toMatchObject(own.echo);
  });
});

test.runIf(RUNTIME === "node")("a new default reaches only the sessions that asked for nothing", async () => {
  const { bucket, Bucket, key, echo, s3 } = await createKmsBucket(server);
  const open = async (wish) => sessionClient(server, await s3.createSession({ Bucket, ...wish }));
  const [automatic, chosen, pass] = await Promise.all([open({}), open(echo), open({ SessionMode: "ReadWrite" })]);
  await automatic.putObject({ Bucket, Key: "older", Body: "text" });

  await setDefault(bucket, undefined);
  expect(await write(automatic, Bucket)).toMatchObject(AES256);
  expect(await readText(automatic, Bucket, "older")).toBe("text");
  for (const session of [chosen, pass]) expect(await write(session, Bucket)).toMatchObject(echo);
  await setDefault(bucket, key);
  expect(await write(automatic, Bucket)).toMatchObject(echo);
});

describe.runIf(RUNTIME === "node")("the right to a named key", () => {
  async function setUp(userFields) {
    const [made, user] = await Promise.all([createKmsBucket(server), createUser(server, userFields)]);
    await Promise.all([grant(made.bucket, user), made.bucket.put("secret", "figures")]);
    const explain = async () =>
      (await adminClient(server).get(`/v1/s3/explanation?user=${user.name}&bucket=${made.Bucket}`)).modes;
    return { ...made, user, explain, s3: s3Client(server, user.key) };
  }

  test.each([
    ["kms:Decrypt", "kms:GenerateDataKey"],
    ["kms:GenerateDataKey", "kms:Decrypt"],
  ])("takes more than %s, and the explanation says so", async (held, missing) => {
    const { Bucket, key, echo, user, explain, s3 } = await setUp();
    await setUserPolicy(server, user, keyStatement(key, { Action: held }));
    const refusal = { ...DENIED, message: expect.stringContaining(`on the key "${key.id}"`) };
    expect(await outcomeOf(s3.createSession({ Bucket }))).toEqual(refusal);
    expect(await outcomeOf(directClient(server, user).getObject({ Bucket, Key: "secret" }))).toEqual(refusal);
    const denial = { allowed: false, reason: expect.stringContaining(`${missing} on the key "${key.id}"`) };
    expect(await explain()).toEqual({ ReadWrite: denial, ReadOnly: denial });

    await setUserPolicy(server, user, keyStatement(key));
    expect(await s3.createSession({ Bucket })).toMatchObject(echo);
    expect((await explain()).ReadWrite.allowed).toBe(true);
  });

  test("is not had by asking for AES256, nor by a default of AES256", async () => {
    const { bucket, Bucket, key, explain, s3 } = await setUp();
    const session = sessionClient(server, await s3.createSession({ Bucket, ...AES256 }));
    expect(await write(session, Bucket)).toMatchObject(AES256);
    expect(await outcomeOf(session.getObject({ Bucket, Key: "secret" }))).toMatchObject(DENIED);

    await setDefault(bucket, undefined);
    expect(await outcomeOf(s3.getObject({ Bucket, Key: "secret" }))).toMatchObject(DENIED);
    const copy = s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/secret` });
    expect(await outcomeOf(copy)).toMatchObject(DENIED);
    expect((await explain()).ReadOnly).toEqual({ allowed: true, reason: expect.stringContaining(key.id) });
  });

  test("comes with the admin privilege, unless it is denied", async () => {
    const { Bucket, key, user, s3 } = await setUp({ privileges: ["admin"] });
    expect(await readText(s3, Bucket, "secret")).toBe("figures");
    await setUserPolicy(server, user, keyStatement(key, { Effect: "Deny" }));
    expect(await outcomeOf(s3.getObject({ Bucket, Key: "secret" }))).toMatchObject(DENIED);
  });

  test("does not come with owning the bucket, and live sessions lose it with the policy", async () => {
    const { bucket, Bucket, s3 } = await createKmsBucket(server);
    await s3.putObject({ Bucket, Key: "secret", Body: "figures" });
    const reader = sessionClient(server, await s3.createSession({ Bucket, ...AES256 }));
    expect(await readText(reader, Bucket, "secret")).toBe("figures");

    await adminClient(server).delete(`/v1/s3/users/${bucket.owner.name}/policy`);
    for (const client of [s3, reader]) {
      expect(await outcomeOf(client.getObject({ Bucket, Key: "secret" }))).toMatchObject(DENIED);
    }
    expect(await outcomeOf(write(s3, Bucket))).toMatchObject(DENIED);
  });

  test("is not given to strangers by a public bucket", async () => {
    const { bucket, Bucket } = await createKmsBucket(server);
    const owner = directClient(server, bucket.owner);
    await owner.putObject({ Bucket, Key: "secret", Body: "figures" });
    await owner.putObject({ Bucket, Key: "open", Body: "news", ...AES256 });
    await owner.putBucketAcl({ Bucket, ACL: "public-read" });
    expect(await send(server, { target: bucket.path("open") })).toMatchObject({ status: 200, text: "news" });
    expect(await send(server, { target: bucket.path("secret") })).toMatchObject(DENIED);
  });
});
