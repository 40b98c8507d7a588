import { createHmac } from "node:crypto";
import { describe, test } from "vitest";
import { MINUTE } from "../../../src/base/time.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { parseSettings } from "../../../src/settings/variables.ts";
import { advance, createDeployment } from "../../support/deployment.js";
import { send } from "../../support/http.js";
import { DENIED, expectRefusal } from "../../support/outcomes.js";
import { multipart } from "../../support/payloads.js";
import { createBucket, createKey, openSession } from "../../support/provision.js";
import { list } from "../../support/revocation.js";
import { sendSigned } from "../../support/signing.js";

const UNKNOWN_KEY = { status: 403, code: "InvalidAccessKeyId" };

async function setUp(variables) {
  const { start, secrets } = await createDeployment();
  const server = await start(variables);
  const bucket = await createBucket(server);
  return { server, secrets, bucket, state: bucket.contents };
}

describe("a long-lived key that the server remembers", () => {
  test.each([
    ["expires", () => advance(MINUTE)],
    [
      "is deactivated",
      ({ admin }, key) => admin.patch(`/v1/s3/access-keys/${key.accessKeyId}`, { status: "inactive" }),
    ],
  ])("is refused once it %s", async (_end, end) => {
    const { server, bucket, state } = await setUp();
    const key = await createKey(server, bucket.owner, { time_to_live: "PT1M" });
    await openSession(bucket, key);
    await end(server, key);

    const [faulty, sound] = [key, bucket.owner.key].map((signer) => () => list(server, bucket, signer));
    await expectRefusal({ faulty, sound, state, ...UNKNOWN_KEY });
  });
});

describe("a token", () => {
  test("that the server remembers is refused once its sealing key has left the ring", async () => {
    const { server, secrets, bucket, state } = await setUp();
    const session = await openSession(bucket);
    await list(server, bucket, session);
    const { SEALING_KEYS } = parseSettings({ ...secrets, BUCKETPASS_SEALING_KEYS: newRingEntry("k2") });
    server.services.tokens.useRing(SEALING_KEYS);

    const sound = async () => list(server, bucket, await openSession(bucket));
    await expectRefusal({
      faulty: () => list(server, bucket, session),
      sound,
      state,
      status: 400,
      code: "InvalidToken",
    });
  });

  test("without a signature does not fall back to a stranger's rights", async () => {
    const { server, bucket, state } = await setUp();
    await server.admin.patch(`/v1/s3/buckets/${bucket.name}`, { acl: "public-read" });
    const { sessionToken } = await openSession(bucket);
    const listWith = (headers) => () => send(server, { target: `/${bucket.name}?list-type=2`, headers });

    const faulty = listWith({ "x-amz-s3session-token": sessionToken });
    await expectRefusal({ faulty, sound: listWith({}), state, ...DENIED });
  });

  test("beside a second one is refused", async () => {
    const { server, bucket, state } = await setUp();
    const [session, other] = [await openSession(bucket), await openSession(bucket)];
    const listWith = (headers) => () => sendSigned(server, session, { target: `/${bucket.name}?list-type=2`, headers });

    const faulty = listWith({ "x-amz-security-token": other.sessionToken });
    await expectRefusal({ faulty, sound: listWith({}), state, status: 400, code: "InvalidRequest" });
  });
});

test("a Version 2 form under a wrong secret is refused", async () => {
  const { server, bucket, state } = await setUp({ BUCKETPASS_SIGNATURE_V2: "true" });
  const { accessKeyId, secretAccessKey } = bucket.owner.key;
  const expiration = new Date(Date.now() + MINUTE).toISOString();
  const policy = btoa(JSON.stringify({ expiration, conditions: [{ bucket: bucket.name }, { key: "note" }] }));

  function postUnder(secret) {
    const signature = createHmac("sha1", secret).update(policy).digest("base64");
    const fields = Object.entries({ key: "note", AWSAccessKeyId: accessKeyId, policy, signature, file: "new" });
    return send(server, { method: "POST", target: `/${bucket.name}`, ...multipart(fields) });
  }

  const [faulty, sound] = ["wrong", secretAccessKey].map((secret) => () => postUnder(secret));
  await expectRefusal({ faulty, sound, state, status: 403, code: "SignatureDoesNotMatch" });
});
