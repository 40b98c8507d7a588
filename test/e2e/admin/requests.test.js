import { beforeAll, describe, expect, test } from "vitest";
import { adminClient, adminRequest } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { expectRefusal } from "../../support/outcomes.js";
import { createUser, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { presign, sendSigned, sign, withHeaders } from "../../support/signing.js";

const admin = adminClient(server);
let root;
let path;

beforeAll(async () => {
  root = await createUser(server, { privileges: ["admin"] });
  path = `/v1/s3/users/${(await createUser(server)).name}`;
});

describe("an admin call that is signed", () => {
  test.each([
    ["is presigned", 403, "AccessDenied", (request) => presign(server, root.key, request)],
    [
      "leaves its body unsigned",
      403,
      "AccessDenied",
      (request) => sign(server, root.key, withHeaders(request, { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" })),
    ],
    [
      "has another body than it signed",
      400,
      "XAmzContentSHA256Mismatch",
      async (request) => ({ ...(await sign(server, root.key, request)), body: '{"privileges":["admin"]}' }),
    ],
  ])("is refused if it %s", async (_fault, status, code, spoil) => {
    const request = adminRequest("PATCH", path, { comment: uniqueName("comment") });
    await expectRefusal({
      faulty: async () => send(server, await spoil(request)),
      sound: () => sendSigned(server, root.key, request),
      state: () => admin.get(path),
      status,
      code,
    });
  });
});

describe("a malformed admin call", () => {
  test.each([
    ["nothing", "", "MalformedJSON"],
    ["a stray comma", '{"comment": "a",}', "MalformedJSON"],
    ["a repeated member", '{"comment": "a", "comment": "b"}', "MalformedJSON"],
    ["bytes that are no text", [0x7b, 0xc3, 0x28, 0x7d], "MalformedJSON"],
    ["deep nesting", `${"[".repeat(5000)}${"]".repeat(5000)}`, "MalformedJSON"],
    ["too many bytes", `{"comment": "${"c".repeat(256 * 1024)}"}`, "EntityTooLarge"],
    ["null", "null", "InvalidArgument"],
    ["a string", '"comment"', "InvalidArgument"],
    ["a list", "[]", "InvalidArgument"],
    ["the member __proto__", '{"__proto__": {"privileges": ["admin"]}}', "InvalidArgument"],
    ["the member constructor", '{"constructor": 1}', "InvalidArgument"],
    ["half a character", '{"comment": "\\ud800"}', "InvalidArgument"],
  ])("with a body of %s is refused", async (_fault, body, code) => {
    await expectRefusal({
      faulty: () => admin.call("PATCH", path, Buffer.from(body)),
      sound: () => admin.call("PATCH", path, {}),
      state: () => admin.get(path),
      status: 400,
      code,
    });
  });

  test.each([
    ["GET", "/v1/s3/users?limit=0", 400],
    ["GET", "/v1/s3/users?limit=1&limit=2", 400],
    ["GET", "/v1/s3/users?limt=1", 400],
    ["GET", "/v1/s3/users?toString=1", 400],
    ["GET", "/v1/s3/users?after=%ff", 400],
    ["GET", "/v1/s3/users/%ff", 404],
    ["GET", "/v1/s3/users/%00", 404],
    ["GET", "/v1/s3/users/a%2Fb", 404],
    ["GET", "/v1/s3/nothing", 404],
    ["GET", "/v1", 404],
    ["PUT", "/v1/s3/users", 404],
    ["GET", "/-/nothing", 404],
  ])("%s %s gets %i, in JSON", async (method, target, status) => {
    const answer = await admin.call(method, target);
    expect(answer.status).toBe(status);
    expect(answer.json).toEqual({
      error: { code: expect.any(String), message: expect.any(String), request_id: answer.requestId },
    });
  });
});
