import { createHmac } from "node:crypto";
import { describe, expect, test } from "vitest";
import { adminClient, adminRequest } from "../../support/admin.js";
import { createDeployment } from "../../support/deployment.js";
import { send } from "../../support/http.js";
import { DENIED, expectRefusal } from "../../support/outcomes.js";
import { PAYLOAD_MODES } from "../../support/payloads.js";
import { createUser } from "../../support/provision.js";
import { presign, sendSigned, withHeaders } from "../../support/signing.js";

function signV2(_server, { accessKeyId, secretAccessKey }, request) {
  const { method, target, headers } = request;
  const date = new Date().toUTCString();
  const bodyHash = `x-amz-content-sha256:${headers["x-amz-content-sha256"]}`;
  const text = [method, "", headers["content-type"], date, bodyHash, target].join("\n");
  const signature = createHmac("sha1", secretAccessKey).update(text).digest("base64");
  return withHeaders(request, { date, authorization: `AWS ${accessKeyId}:${signature}` });
}

describe("an admin call that signs its body's hash is still refused", () => {
  test.each([
    ["if it is presigned", presign],
    ["under Signature Version 2", signV2],
  ])("%s", async (_fault, signFaultily) => {
    const server = await (await createDeployment()).start({ BUCKETPASS_SIGNATURE_V2: "true" });
    const { key } = await createUser(server, { privileges: ["admin"] });
    const call = adminRequest("POST", "/v1/s3/users", { name: "new" });
    const request = withHeaders(call, PAYLOAD_MODES["hex digest"](call.body).headers);

    await expectRefusal({
      faulty: async () => send(server, await signFaultily(server, key, request)),
      sound: () => sendSigned(server, key, request),
      state: () => server.admin.get("/v1/s3/users"),
      ...DENIED,
    });
  });
});

test("a caller without the privilege is refused before their body is looked at", async () => {
  const server = await (await createDeployment()).start();
  const { key } = await createUser(server);
  const call = ["POST", "/v1/s3/users", { misspelt: true }];

  expect(await adminClient(server, key).call(...call)).toMatchObject(DENIED);
  expect(await server.admin.call(...call)).toMatchObject({ status: 400 });
});
