import { beforeAll, describe, expect, test } from "vitest";
import { send } from "../../support/http.js";
import { DENIED, expectRefusal } from "../../support/outcomes.js";
import {
  askForSession,
  createBucket,
  createUser,
  grant,
  openSession,
  setBucketPolicy,
  setUserPolicy,
  statement,
} from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { presign, sendSigned } from "../../support/signing.js";

const HOME = "000000000000";
const ABROAD = "222222222222";

async function modeFor(bucket, user) {
  const { headers, code } = await askForSession(bucket, user.key);
  return headers["x-bucketpass-session-mode"] ?? code;
}

describe("a condition", () => {
  let bucket;
  let user;

  beforeAll(async () => {
    bucket = await createBucket(server);
    user = await createUser(server, { account: ABROAD });
    await setUserPolicy(server, user, statement(bucket));
  });

  test.each([
    ["s3express:SessionMode", "StringEquals", () => ["ReadOnly", "ReadWrite"]],
    ["s3express:authType", "StringEquals", () => ["REST-HEADER", "REST-QUERY-STRING"]],
    ["s3express:signatureAge", "NumericGreaterThanEquals", () => [120_000, 600_000]],
    ["s3express:ResourceAccount", "StringEquals", () => [HOME, ABROAD]],
    ["aws:username", "StringEquals", () => [user.name, bucket.owner.name]],
    ["aws:PrincipalArn", "ArnLike", () => [user.arn, `arn:aws:iam::${HOME}:user/*`]],
    ["aws:PrincipalAccount", "StringEquals", () => [ABROAD, HOME]],
    // This lies between the signature's date and the server's clock, and so tells the two apart.
    ["aws:CurrentTime", "DateGreaterThan", () => [new Date(Date.now() - 60_000).toISOString(), "2100-01-01"]],
    ["aws:SourceIp", "IpAddress", () => ["127.0.0.1/32", "203.0.113.0/24"]],
    ["aws:SecureTransport", "Bool", () => [false, true]],
    ["bucketpass:Prefix", "StringLike", () => ["home/*", "other/*"]],
  ])("on %s is judged on the real request", async (key, operator, values) => {
    const [holds, fails] = values();
    async function askUnder(value) {
      await grant(bucket, user, { condition: { [operator]: { [key]: value } } });
      const date = new Date(Date.now() - 120_000);
      return askForSession(bucket, user.key, { mode: "ReadOnly", prefix: "home/", date });
    }
    await expectRefusal({
      faulty: () => askUnder(fails),
      sound: () => askUnder(holds),
      state: bucket.contents,
      ...DENIED,
    });
  });

  test("on s3express:signatureversion is judged on the real request", async () => {
    const version = { "s3express:signatureversion": "AWS4-HMAC-SHA256" };
    await grant(bucket, user, { condition: { StringEquals: version } });
    expect(await modeFor(bucket, user)).toBe("ReadWrite");
    await grant(bucket, user, { condition: { StringNotEquals: version } });
    expect(await modeFor(bucket, user)).toBe("AccessDenied");
  });

  test("is judged on each request of a long-lived key, and once for a session", async () => {
    await grant(bucket, user, { condition: { StringEquals: { "s3express:authType": "REST-HEADER" } } });
    const request = { target: `/${bucket.name}?list-type=2` };
    expect((await sendSigned(server, user.key, request)).status).toBe(200);
    expect(await send(server, await presign(server, user.key, request))).toMatchObject(DENIED);

    const session = await openSession(bucket, user.key);
    expect((await send(server, await presign(server, session, request))).status).toBe(200);
  });
});

describe("who gets a session", () => {
  test.each([
    [HOME, [], "AccessDenied"],
    [HOME, ["bucket"], "ReadWrite"],
    [HOME, ["user"], "ReadWrite"],
    [ABROAD, ["bucket"], "AccessDenied"],
    [ABROAD, ["user"], "AccessDenied"],
    [ABROAD, ["bucket", "user"], "ReadWrite"],
  ])("a user of account %s, allowed by the policies %j: %s", async (account, policies, outcome) => {
    const bucket = await createBucket(server);
    const user = await createUser(server, { account });
    if (policies.includes("bucket")) await grant(bucket, user);
    if (policies.includes("user")) await setUserPolicy(server, user, statement(bucket));
    expect(await modeFor(bucket, user)).toBe(outcome);
  });

  test("another account's user, in the mode that both policies allow", async () => {
    const bucket = await createBucket(server);
    const user = await createUser(server, { account: ABROAD });
    const Condition = { StringEquals: { "s3express:SessionMode": "ReadOnly" } };
    await setBucketPolicy(bucket, statement(bucket, { Principal: { AWS: `arn:aws:iam::${ABROAD}:root` }, Condition }));
    await setUserPolicy(server, user, statement(bucket));
    await bucket.put("shared", "across accounts");

    expect(await modeFor(bucket, user)).toBe("ReadOnly");
    expect(await readText(s3Client(server, user.key), bucket.name, "shared")).toBe("across accounts");
  });

  test("the owner and an admin, unless a Deny applies", async () => {
    const bucket = await createBucket(server);
    const admin = await createUser(server, { privileges: ["admin"] });
    const modes = () => Promise.all([modeFor(bucket, bucket.owner), modeFor(bucket, admin)]);
    expect(await modes()).toEqual(["ReadWrite", "ReadWrite"]);

    const Condition = { StringEquals: { "s3express:SessionMode": "ReadWrite" } };
    await setBucketPolicy(bucket, statement(bucket, { Effect: "Deny", Principal: "*", Condition }));
    expect(await modes()).toEqual(["ReadOnly", "ReadOnly"]);

    await setUserPolicy(server, admin, statement(bucket, { Effect: "Deny" }));
    expect(await modes()).toEqual(["ReadOnly", "AccessDenied"]);
  });

  test("a user whose policy leaves the bucket out of its Not forms", async () => {
    const [open, closed] = await Promise.all([createBucket(server), createBucket(server)]);
    const user = await createUser(server);
    await setUserPolicy(server, user, { Effect: "Allow", NotAction: "s3express:Delete*", NotResource: closed.arn });
    expect([await modeFor(open, user), await modeFor(closed, user)]).toEqual(["ReadWrite", "AccessDenied"]);
  });
});
