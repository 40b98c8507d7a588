import { beforeAll, describe, expect, test } from "vitest";
import {
  createKmsBucket,
  DISABLED,
  keyStatement,
  sessionClient,
  setDefault,
  setKeyStatus,
} from "../../support/encryption.js";
import { DENIED, OK, outcomeOf } from "../../support/outcomes.js";
import { createUser, setBucketPolicy, setUserPolicy, statement } from "../../support/provision.js";
import { assumeRole, createRole, createRoleHolder } from "../../support/roles.js";
import { readText, s3Client } from "../../support/sdk.js";
import { RUNTIME } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { assuming, look, saying, sendSts, write } from "../../support/sts.js";

describe("a Deny", () => {
  let bucket, user, role, otherRole, stranger;

  beforeAll(async () => {
    ({ bucket, user, role } = await createRoleHolder(server, { prefix: "a/" }));
    [otherRole, stranger] = await Promise.all([createRole(bucket, { trust: {} }), createUser(server)]);
  });

  const deny = (fields) => statement(bucket, { Effect: "Deny", ...fields });
  const everyoneIf = (Condition) => ({ Principal: "*", Condition });

  /** What becomes of a live session, and of a call for a new one, once the bucket's policy has this Deny. */
  async function under(fields) {
    await setBucketPolicy(bucket, deny({ Principal: { AWS: stranger.arn } }));
    const session = await assumeRole(server, user.key, role);
    await setBucketPolicy(bucket, deny(fields));
    return { session, outcomes: [await write(bucket, session), await sendSts(server, user.key, assuming(role))] };
  }

  test.each([
    ["the role", () => ({ Principal: { AWS: role.arn } })],
    ["the user who takes it", () => ({ Principal: { AWS: user.arn } })],
    ["the account", () => ({ Principal: { AWS: "000000000000" } })],
    ["everyone", () => ({ Principal: "*" })],
    ["the role as aws:PrincipalArn", () => everyoneIf({ StringEquals: { "aws:PrincipalArn": role.arn } })],
    [
      "everyone by the name of the user who takes it",
      () => everyoneIf({ StringEquals: { "aws:username": user.name } }),
    ],
    [
      "everyone and the user, by the user's ARN",
      () => ({ Principal: { AWS: ["*", user.arn] }, Condition: { ArnEquals: { "aws:PrincipalArn": user.arn } } }),
    ],
    ["all but another role", () => ({ NotPrincipal: { AWS: otherRole.arn } })],
    ["all but the user who takes it", () => ({ NotPrincipal: { AWS: user.arn } })],
    ["plain http", () => everyoneIf({ Bool: { "aws:SecureTransport": "false" } })],
    ["the role's prefix", () => everyoneIf({ StringEquals: { "bucketpass:Prefix": "a/" } })],
  ])("of %s ends the role's sessions, and gives no new one", async (_whom, fields) => {
    const byPolicy = saying(DENIED, "A policy denies");
    expect((await under(fields())).outcomes).toMatchObject([byPolicy, byPolicy]);
  });

  test.each([
    ["another role", () => ({ Principal: { AWS: otherRole.arn } })],
    ["all but the role", () => ({ NotPrincipal: { AWS: role.arn } })],
    ["every other aws:PrincipalArn", () => everyoneIf({ StringNotEquals: { "aws:PrincipalArn": role.arn } })],
    ["every other address", () => everyoneIf({ NotIpAddress: { "aws:SourceIp": "127.0.0.1/32" } })],
  ])("of %s leaves the role alone", async (_whom, fields) => {
    expect((await under(fields())).outcomes).toMatchObject([OK, OK]);
  });

  test("of other accounts keeps their users from the role", async () => {
    const foreigner = await createUser(server, { account: "111111111111" });
    const shared = await createRole(bucket, { trust: { users: [user.name, foreigner.name] } });
    await under(everyoneIf({ StringNotEquals: { "aws:PrincipalAccount": "000000000000" } }));
    expect(await sendSts(server, foreigner.key, assuming(shared))).toMatchObject(saying(DENIED, "A policy denies"));
    expect(await sendSts(server, user.key, assuming(shared))).toMatchObject(OK);
  });

  test("of ReadWrite lowers a live session, and gives no lowered new one", async () => {
    const { session, outcomes } = await under(everyoneIf({ StringEquals: { "s3express:SessionMode": "ReadWrite" } }));
    expect(outcomes).toMatchObject([saying(DENIED, "ReadOnly"), DENIED]);
    expect(await look(bucket, session)).toMatchObject(OK);
  });

  test("in the policy of the user who takes the role holds too", async () => {
    const holder = await createRoleHolder(server);
    await setUserPolicy(server, holder.user, statement(holder.bucket, { Effect: "Deny" }));
    expect(await look(holder.bucket, holder.session)).toMatchObject(DENIED);
    expect(await sendSts(server, holder.user.key, assuming(holder.role))).toMatchObject(DENIED);
  });
});

test("an Allow gives a role no more than its own terms", async () => {
  const { bucket, user, role } = await createRoleHolder(server, { mode: "ReadOnly", prefix: "a/" });
  await setBucketPolicy(bucket, statement(bucket, { Principal: { AWS: [role.arn, user.arn] }, Action: "*" }));
  const session = await assumeRole(server, user.key, role);
  const outcomes = [await look(bucket, session), await look(bucket, session, "b/"), await write(bucket, session)];
  expect(outcomes).toMatchObject([OK, DENIED, DENIED]);
});

// R2 refuses aws:kms.
describe.runIf(RUNTIME === "node")("on a bucket under aws:kms, a role", () => {
  const put = (s3, Bucket) => s3.putObject({ Bucket, Key: "note", Body: "text" });

  test("comes with the bucket's key, until that is disabled", async () => {
    const { bucket, Bucket, key, echo } = await createKmsBucket(server);
    const { session } = await createRoleHolder(server, { bucket });
    for (const disableS3ExpressSessionAuth of [true, false]) {
      const s3 = s3Client(server, session, { disableS3ExpressSessionAuth });
      expect(await put(s3, Bucket)).toMatchObject(echo);
      expect(await readText(s3, Bucket, "note")).toBe("text");
    }
    await setKeyStatus(server, key, "disabled");
    expect(await outcomeOf(s3Client(server, session).getObject({ Bucket, Key: "note" }))).toMatchObject(DISABLED);
  });

  test("follows the bucket's default, both ways", async () => {
    const { bucket, Bucket, key, echo } = await createKmsBucket(server);
    await setDefault(bucket);
    const s3 = s3Client(server, (await createRoleHolder(server, { bucket })).session);
    expect((await put(s3, Bucket)).ServerSideEncryption).toBe("AES256");
    await setDefault(bucket, key);
    expect(await put(s3, Bucket)).toMatchObject(echo);
    await setDefault(bucket);
    expect(await readText(s3, Bucket, "note")).toBe("text");
    expect((await put(s3, Bucket)).ServerSideEncryption).toBe("AES256");
  });

  test("yields a session that keeps the encryption that it named", async () => {
    const { bucket, Bucket, key, echo } = await createKmsBucket(server);
    const s3 = s3Client(server, (await createRoleHolder(server, { bucket })).session);
    const derived = await s3.createSession({ Bucket, ServerSideEncryption: "aws:kms", SSEKMSKeyId: key.id });
    await setDefault(bucket);
    expect(await put(sessionClient(server, derived), Bucket)).toMatchObject(echo);
  });

  test("gains no key from a review while the bucket's default is AES256", async () => {
    const { bucket, Bucket, key } = await createKmsBucket(server);
    const { user, role, session: first } = await createRoleHolder(server, { bucket });
    await put(s3Client(server, first), Bucket);
    await setDefault(bucket);
    await setUserPolicy(server, user, keyStatement(key, { Effect: "Deny" }));
    const keyless = await assumeRole(server, user.key, role);
    await setUserPolicy(server, user, keyStatement(key));
    const read = (session) => outcomeOf(s3Client(server, session).getObject({ Bucket, Key: "note" }));
    expect(await read(keyless)).toMatchObject(DENIED);
    expect(await read(await assumeRole(server, user.key, role))).toMatchObject(OK);
  });

  test("is no way around its user's Deny of the key", async () => {
    const { bucket, key } = await createKmsBucket(server);
    const { user, role, session } = await createRoleHolder(server, { bucket });
    await setUserPolicy(server, user, keyStatement(key, { Effect: "Deny" }));
    expect(await write(bucket, session)).toMatchObject(saying(DENIED, "kms:Decrypt"));
    expect(await sendSts(server, user.key, assuming(role))).toMatchObject(saying(DENIED, "kms:Decrypt"));
  });
});
