import { beforeAll, expect, test } from "vitest";
import { send } from "../../support/http.js";
import { outcomeOf } from "../../support/outcomes.js";
import { createBucket, directoryBucketName, openSession } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { keyClient } from "./calls.js";

const ORIGIN = "https://www.app.test";
const VARY = { vary: "Origin, Access-Control-Request-Headers, Access-Control-Request-Method" };
const RULE = {
  ID: "<app>",
  AllowedOrigins: ["https://*.app.test"],
  AllowedMethods: ["GET", "PUT"],
  AllowedHeaders: ["Authorization", "x-amz-*"],
  ExposeHeaders: ["ETag", "x-amz-request-id"],
  MaxAgeSeconds: 600,
};
const ALLOWING = {
  ...VARY,
  "access-control-allow-origin": ORIGIN,
  "access-control-allow-credentials": "true",
  "access-control-allow-methods": "GET, PUT",
  "access-control-expose-headers": "ETag, x-amz-request-id",
  "access-control-max-age": "600",
};
const FORBIDDEN = { status: 403, code: "AccessForbidden" };
let bucket;

function turnOn({ name, owner }) {
  return keyClient(server, owner).putBucketCors({ Bucket: name, CORSConfiguration: { CORSRules: [RULE] } });
}

function preflight(target, headers) {
  const all = { origin: ORIGIN, "access-control-request-method": "PUT", ...headers };
  return send(server, { method: "OPTIONS", target, headers: all });
}

function corsOf({ headers }) {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => /^(access-control-|vary$)/.test(name)));
}

beforeAll(async () => {
  bucket = await createBucket(server);
  await turnOn(bucket);
});

test("is off until a bucket turns it on, and off again at once", async () => {
  const own = await createBucket(server);
  const s3 = keyClient(server, own.owner);
  const Bucket = own.name;
  const { message } = await preflight(`/${directoryBucketName()}/a`);
  expect(await preflight(own.path("a"))).toMatchObject({ ...FORBIDDEN, message });

  await turnOn(own);
  expect((await s3.getBucketCors({ Bucket })).CORSRules).toEqual([RULE]);
  expect((await preflight(own.path("a"))).status).toBe(200);

  expect(await outcomeOf(s3.deleteBucketCors({ Bucket }))).toEqual({ status: 204 });
  expect(await outcomeOf(s3.getBucketCors({ Bucket }))).toMatchObject({ status: 404, code: "NoSuchCORSConfiguration" });
  expect(await preflight(own.path("a"))).toMatchObject({ ...FORBIDDEN, message });
});

test("a preflight needs no credentials, however the bucket is addressed and whatever the query holds", async () => {
  const asked = { "access-control-request-headers": "authorization,X-Amz-Date" };
  for (const [target, host] of [
    [bucket.path("a")],
    [`/${bucket.name}//?uploads`],
    [`${bucket.path("a")}?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Signature=0`],
    ["/v1/s3/users", { host: `${bucket.name}.localhost` }],
  ]) {
    const answer = await preflight(target, { ...asked, ...host });
    expect([answer.status, answer.text], target).toEqual([200, ""]);
    expect(corsOf(answer)).toEqual({ ...ALLOWING, "access-control-allow-headers": "authorization, x-amz-date" });
  }
});

test.each([
  [{ origin: "https://other.test" }],
  [{ "access-control-request-method": "DELETE" }],
  [{ "access-control-request-method": undefined }],
  [{ "access-control-request-headers": "authorization, cookie" }],
])("a preflight with %j is refused", async (headers) => {
  const answer = await preflight(bucket.path("a"), headers);
  expect(answer).toMatchObject(FORBIDDEN);
  expect(corsOf(answer)).toEqual(VARY);
});

test("real answers have the headers, and so do refusals at every step", async () => {
  const session = await openSession(bucket);
  const request = { target: bucket.path("shared"), headers: { origin: ORIGIN } };
  const answers = [
    await sendSigned(server, session, { ...request, method: "PUT", body: "text" }),
    await sendSigned(server, session, request),
    await sendSigned(server, session, { ...request, target: bucket.path("missing") }),
    await sendSigned(server, { ...session, secretAccessKey: "wrong" }, request),
    await send(server, request),
    await send(server, { ...request, target: `/${bucket.name}/%ff` }),
  ];
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 404, 403, 403, 400]);
  expect(answers.map(corsOf)).toEqual(answers.map(() => ALLOWING));
});

test("a request that no rule allows still runs, and the page cannot read its answer", async () => {
  const list = (origin, method = "GET") =>
    sendSigned(server, bucket.owner.key, { method, target: `/${bucket.name}`, headers: { origin } });
  const answers = [await list("https://other.test"), await list(ORIGIN, "HEAD"), await list(undefined)];
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200]);
  expect(answers.map(corsOf)).toEqual([VARY, VARY, {}]);
});
