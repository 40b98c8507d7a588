import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { HOUR } from "../../../src/base/time.ts";
import { adminRequest } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { createUser } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { sign, withHeaders } from "../../support/signing.js";
import { createKeylessUser, curl, keysOf, newPair, OTC_CREDENTIALS, signs } from "./helpers.js";

function create(credential) {
  const headers = ["-H", "Content-Type: application/json;charset=utf8", "-H", `X-Auth-Token: ${server.adminToken}`];
  return curl(server, OTC_CREDENTIALS, ...headers, "-d", JSON.stringify({ credential }, null, 4));
}

describe("Open Telekom Cloud's call", () => {
  test.each(["id", "name"])("creates a key for the user with this %s", async (field) => {
    const user = await createKeylessUser(server, { name: randomBytes(16).toString("hex") });
    const { status, json } = await create({ description: "IAMDescription", user_id: user[field] });
    expect(status).toBe(201);
    expect(json.credential).toEqual({
      access: expect.any(String),
      secret: expect.any(String),
      create_time: expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$/),
      description: "IAMDescription",
      status: "active",
      user_id: user.id,
    });
    const { access, secret } = json.credential;
    expect(await signs(server, { accessKeyId: access, secretAccessKey: secret })).toBe(true);
    expect(await keysOf(server, user)).toMatchObject([{ access_key_id: access, description: "IAMDescription" }]);
  });

  test("answers akSkNumExceed beyond two keys, in a race too", async () => {
    const { id } = await createUser(server);
    const answers = await Promise.all([1, 2, 3].map(() => create({ user_id: id })));
    const exceeded = { status: 400, json: { error: { message: "akSkNumExceed", code: 400, title: "Bad Request" } } };
    expect(answers.sort((left, right) => left.status - right.status)).toMatchObject([
      { status: 201 },
      exceeded,
      exceeded,
    ]);
  });

  test("does not guess between one user's id and another's name", async () => {
    const { id } = await createKeylessUser(server);
    await createKeylessUser(server, { name: id });
    expect((await create({ user_id: id })).json.error.message).toMatch(/id of one user and the name of another/);
  });

  test.each([
    [{}, 400, "Bad Request"],
    [{ user_id: "nobody", time_to_live: "P1D" }, 400, "Bad Request"],
    [{ user_id: "nobody" }, 404, "Not Found"],
  ])("refuses %j", async (credential, code, title) => {
    expect(await create(credential)).toMatchObject({ status: code, json: { error: { code, title } } });
  });

  test.each([
    ["no credentials", (_key, request) => request],
    ["an unknown key", (_key, request) => sign(server, newPair(), request)],
    ["a wrong secret", (key, request) => sign(server, { ...key, secretAccessKey: "wrong" }, request)],
    ["a stale signature", (key, request) => sign(server, key, request, { date: new Date(Date.now() - HOUR) })],
    ["a made-up session token", (key, request) => sign(server, { ...key, sessionToken: "made-up" }, request)],
    ["a malformed header", (_key, request) => withHeaders(request, { authorization: "AWS4-HMAC-SHA256 nonsense" })],
    [
      "an unsigned header",
      async (key, request) => withHeaders(await sign(server, key, request), { "x-amz-late": "1" }),
    ],
    ["another body", async (key, request) => ({ ...(await sign(server, key, request)), body: `${request.body} ` })],
  ])("answers 401 to %s", async (_fault, spoil) => {
    const user = await createUser(server, { privileges: ["credentials:self"] });
    const request = adminRequest("POST", OTC_CREDENTIALS, { credential: { user_id: user.id } });
    const { status, json } = await send(server, await spoil(user.key, request));
    expect([status, json.error]).toEqual([401, { code: 401, title: "Unauthorized", message: expect.any(String) }]);
    expect((await send(server, await sign(server, user.key, request))).status).toBe(201);
  });
});
