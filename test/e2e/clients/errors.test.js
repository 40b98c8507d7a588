import { beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { expectRefusal } from "../../support/outcomes.js";
import { askForSession, createBucket, createKey, createUser, grant, openSession } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { waitUntil } from "../../support/wait.js";

const admin = adminClient(server);
const minutesAway = (minutes) => ({ date: new Date(Date.now() + minutes * 60_000) });
let bucket;
let key;

beforeAll(async () => {
  bucket = await createBucket(server);
  key = bucket.owner.key;
});

const write = (credentials, options) =>
  sendSigned(server, credentials, { method: "PUT", target: bucket.path("note"), body: crypto.randomUUID() }, options);

async function writerKey(fields) {
  const user = await createUser(server);
  await grant(bucket, user);
  return createKey(server, user, fields);
}

async function keyAfter(method, body) {
  const changed = await writerKey();
  await admin[method](`/v1/s3/access-keys/${changed.accessKeyId}`, body);
  return changed;
}

async function expiredKey() {
  const expiring = await writerKey({ time_to_live: "PT1S" });
  await waitUntil(new Date((await admin.get(`/v1/s3/access-keys/${expiring.accessKeyId}`)).expiry_time));
  return expiring;
}

const writeWithSession = async (options) => write(await openSession(bucket, key, options));
const writeFromOtherBucket = async () => write(await openSession(await createBucket(server, { owner: bucket.owner })));
const writeAsStranger = async () => write((await createUser(server)).key);

// Expired and altered tokens, revocation, presigned URLs and the database have their cases beside their own subjects.
describe("the error that a client gets", () => {
  test.each([
    ["another bucket's session", "AccessDenied", /another bucket/, writeFromOtherBucket],
    ["the wrong mode", "AccessDenied", /ReadOnly/, () => writeWithSession({ mode: "ReadOnly" })],
    ["the wrong prefix", "AccessDenied", /prefix/, () => writeWithSession({ prefix: "other/" })],
    ["no right", "AccessDenied", /no right/, writeAsStranger],
    ["no signature", "AccessDenied", /not signed/, () => send(server, { method: "PUT", target: bucket.path("note") })],
    ["a wrong secret", "SignatureDoesNotMatch", /secret/, () => write({ ...key, secretAccessKey: "wrong" })],
    ["an unknown key", "InvalidAccessKeyId", /unknown/, () => write({ ...key, accessKeyId: "AKIAUNKNOWN" })],
    ["a deleted key", "InvalidAccessKeyId", /unknown/, async () => write(await keyAfter("delete"))],
    [
      "an inactive key",
      "InvalidAccessKeyId",
      /inactive/,
      async () => write(await keyAfter("patch", { status: "inactive" })),
    ],
    ["an expired key", "InvalidAccessKeyId", /expired/, async () => write(await expiredKey())],
    ["a clock that is behind", "RequestTimeTooSkewed", /15 minutes/, () => write(key, minutesAway(-16))],
    ["a clock that is ahead", "RequestTimeTooSkewed", /15 minutes/, () => write(key, minutesAway(16))],
  ])("for %s is 403 %s", async (_case, code, message, faulty) => {
    await expectRefusal({ faulty, sound: () => write(key), state: bucket.contents, status: 403, code, message });
  });

  test.each([-14, 14])("is none for a clock that is %i minutes off", async (minutes) => {
    expect((await write(key, minutesAway(minutes))).status).toBe(200);
  });

  test("for CreateSession with x-amz-s3session-token is 400 InvalidRequest", async () => {
    const session = await openSession(bucket);
    await expectRefusal({
      faulty: () => askForSession(bucket, session, { tokenHeader: "x-amz-s3session-token" }),
      sound: () => askForSession(bucket, session, { tokenHeader: "x-amz-security-token" }),
      state: bucket.contents,
      status: 400,
      code: "InvalidRequest",
    });
  });

  test("can be found in the log by its request id", async () => {
    const refusal = await writeAsStranger();
    expect(await server.logOf(refusal)).toMatchObject({ status: 403, code: "AccessDenied", bucket: bucket.name });
  });
});
