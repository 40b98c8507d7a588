import { beforeAll, describe, expect, test } from "vitest";
import { adminClient, adminRequest } from "../../support/admin.js";
import { formRequest, presignForm } from "../../support/forms.js";
import { send } from "../../support/http.js";
import { DENIED, expectRefusal } from "../../support/outcomes.js";
import { createBucket, createUser, uniqueName } from "../../support/provision.js";
import { createRole } from "../../support/roles.js";
import { server } from "../../support/shared-server.js";
import { presign, sign, withHeaders } from "../../support/signing.js";
import { AS_STS, assuming, stsRequest } from "../../support/sts.js";

// The rules of signature.test.js, on the calls that are not signed as an object's PUT is.

const admin = adminClient(server);
let bucket;
let role;
let key;

beforeAll(async () => {
  bucket = await createBucket(server, { owner: await createUser(server, { privileges: ["admin"] }) });
  role = await createRole(bucket, { trust: { users: [bucket.owner.name] } });
  key = bucket.owner.key;
});

const unsignedHeader = (name) => async (request, options) =>
  withHeaders(await sign(server, key, request, options), { [name]: "a/" });

const FAULTS = [
  [
    "a wrong secret",
    (request, options) => sign(server, { ...key, secretAccessKey: "wrong" }, request, options),
    { status: 403, code: "SignatureDoesNotMatch" },
  ],
  [
    "header and query credentials mixed",
    async (request, options) => sign(server, key, await presign(server, key, request, options), options),
    { status: 400, code: "InvalidArgument" },
  ],
  [
    "Version 2 and Version 4 mixed",
    async (request, options) =>
      withHeaders(await presign(server, key, request, options), {
        date: new Date().toUTCString(),
        authorization: `AWS ${key.accessKeyId}:${"A".repeat(27)}=`,
      }),
    { status: 400, code: "InvalidArgument" },
  ],
  [
    "a header without its signature",
    async (request, options) => {
      const signed = await sign(server, key, request, options);
      return withHeaders(signed, { authorization: signed.headers.authorization.replace(/, Signature=.*/, "") });
    },
    { status: 400, code: "AuthorizationHeaderMalformed" },
  ],
  ["query credentials", (request, options) => presign(server, key, request, options), DENIED],
  ["an x-amz-* header added after signing", unsignedHeader("x-amz-meta-added"), DENIED],
  ["an x-bucketpass-* header added after signing", unsignedHeader("x-bucketpass-prefix"), DENIED],
  ["Host not signed", (request, options) => sign(server, key, request, { ...options, unsigned: ["host"] }), DENIED],
  [
    "a signature that is 16 minutes old",
    (request, options) => sign(server, key, request, { ...options, date: new Date(Date.now() - 16 * 60_000) }),
    { status: 403, code: "RequestTimeTooSkewed" },
  ],
];

/** A user has room for two keys, so each request is for a new user. */
async function prepareKeyCall() {
  const { name } = await admin.post("/v1/s3/users", { name: uniqueName("user") });
  const request = adminRequest("POST", "/v1/s3/access-keys", { user: { name } });
  return [request, () => admin.get(`/v1/s3/access-keys?user=${name}`)];
}

describe.each([
  ["CreateSession", () => [{ target: `/${bucket.name}?session` }, bucket.listing], {}],
  ["AssumeRole", () => [stsRequest(assuming(role)), bucket.listing], AS_STS],
  ["CreateAccessKey", prepareKeyCall, { service: "s3" }],
])("%s hands out no credentials", (_call, prepare, options) => {
  test.each(FAULTS)("with %s", async (_fault, signFaultily, refusal) => {
    const [request, state] = await prepare();
    const { text } = await expectRefusal({
      faulty: async () => send(server, await signFaultily(request, options)),
      sound: async () => send(server, await sign(server, key, request, options)),
      state,
      ...refusal,
    });

    expect(text).not.toMatch(/SecretAccessKey|secret_access_key/);
  });
});

test.each(["X-Amz-Algorithm", "X-Amz-Credential", "X-Amz-Date", "X-Amz-Signature", "Policy"])(
  "a form with partial credentials fails: without %s",
  async (field) => {
    const form = await presignForm(bucket, key, "note");
    await expectRefusal({
      faulty: () => send(server, formRequest(form, { fields: { [field]: undefined }, file: "faulty" })),
      sound: () => send(server, formRequest(form)),
      state: bucket.contents,
      status: 400,
      code: "InvalidArgument",
    });
  },
);
