import { describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { createBucket, createUser, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";

const USERS = "/v1/s3/users";
const admin = adminClient(server);

describe("users", () => {
  test("are made in the default account, with no privileges", async () => {
    const name = uniqueName("a+b=c,d.e@f");
    const { status, json } = await admin.call("POST", USERS, { name });
    expect(status).toBe(201);
    expect(json).toMatchObject({
      name,
      arn: `arn:aws:iam::000000000000:user/${name}`,
      account: "000000000000",
      privileges: [],
    });
    expect(await admin.get(`${USERS}/${name}`)).toEqual(json);
    expect(await admin.get(`${USERS}/${encodeURIComponent(name)}/`)).toEqual(json);
  });

  test("are changed one field at a time", async () => {
    const fields = { account: "123456789012", comment: "first", privileges: ["credentials:read"] };
    const path = `${USERS}/${(await createUser(server, fields)).name}`;
    expect(await admin.patch(path, { comment: "second" })).toMatchObject({ ...fields, comment: "second" });
    await admin.patch(path, { privileges: [] });
    expect(await admin.get(path)).toMatchObject({ ...fields, comment: "second", privileges: [] });
  });

  test("are listed by name, page by page", async () => {
    const stem = uniqueName("paged");
    for (const letter of "cab") await admin.post(USERS, { name: stem + letter });
    const first = await admin.get(`${USERS}?limit=2&after=${stem}`);
    expect(first.entries.map(({ name }) => name)).toEqual([`${stem}a`, `${stem}b`]);
    expect((await admin.get(first.paging.next)).entries[0].name).toBe(`${stem}c`);
    expect((await admin.get(USERS)).paging.next).toBeNull();
  });

  test("are deleted with their keys", async () => {
    const { name, key } = await createUser(server);
    expect(await admin.call("DELETE", `${USERS}/${name}`)).toMatchObject({ status: 204, text: "" });
    for (const [method, body] of [["GET"], ["PATCH", {}], ["DELETE"]]) {
      expect(await admin.call(method, `${USERS}/${name}`, body)).toMatchObject({ status: 404, code: "NoSuchUser" });
    }
    expect((await admin.call("GET", `/v1/s3/access-keys/${key.accessKeyId}`)).status).toBe(404);
  });

  test("are not deleted while they own a bucket", async () => {
    const { owner } = await createBucket(server);
    expect(await admin.call("DELETE", `${USERS}/${owner.name}`)).toMatchObject({
      status: 409,
      code: "UserOwnsBuckets",
    });
  });

  test("cannot share a name, even in a race", async () => {
    const name = uniqueName("twin");
    const answers = await Promise.all([1, 2, 3].map(() => admin.call("POST", USERS, { name })));
    const outcomes = answers.map(({ status, code }) => code ?? status);
    expect(outcomes.sort()).toEqual([201, "UserAlreadyExists", "UserAlreadyExists"]);
  });

  test.each([
    [{}, "InvalidArgument", '"name" in the body is missing'],
    [{ name: 7 }, "InvalidArgument", "must be a string"],
    [{ name: "" }, "InvalidUserName", "1 to 64"],
    [{ name: "a/b" }, "InvalidUserName", "1 to 64"],
    [{ name: ".." }, "InvalidUserName", "1 to 64"],
    [{ name: "n".repeat(65) }, "InvalidUserName", "1 to 64"],
    [{ name: "refused", account: "1" }, "InvalidArgument", "12 digits"],
    [{ name: "refused", privileges: ["root"] }, "InvalidArgument", "must be one of"],
    [{ name: "refused", privileges: "admin" }, "InvalidArgument", "must be a JSON array"],
    [{ name: "refused", privilege: [] }, "InvalidArgument", "not a known field"],
    [{ name: "refused", comment: "two\nlines" }, "InvalidArgument", "one line"],
  ])("are not made from %j", async (body, code, words) => {
    const message = expect.stringContaining(words);
    expect(await admin.call("POST", USERS, body)).toMatchObject({ status: 400, code, message });
  });
});
