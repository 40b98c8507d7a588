import * as v from "valibot";
import { note } from "../../auth/audit.ts";
import { PRIVILEGES, type User } from "../../db/users.ts";
import { userArn } from "../../policy/principals.ts";
import { AccountId, fields, text } from "../input.ts";
import { route } from "../route.ts";
import { PAGE_PARAMETERS, page, pageOf } from "./paging.ts";

const Privileges = v.array(v.picklist(PRIVILEGES));
const EDITABLE = { comment: v.optional(text(256)), privileges: v.optional(Privileges) };

const UserAnswer = v.object({
  id: v.string(),
  name: v.string(),
  arn: v.string(),
  account: v.string(),
  comment: v.string(),
  privileges: Privileges,
  creation_time: v.string(),
});
export type UserAnswer = v.InferOutput<typeof UserAnswer>;

function showUser(user: User): UserAnswer {
  const { id, name, account, comment } = user;
  const privileges = PRIVILEGES.filter((privilege) => user.privileges.includes(privilege));
  return {
    id,
    name,
    arn: userArn(user),
    account,
    comment,
    privileges,
    creation_time: new Date(user.createdAt).toISOString(),
  };
}

export const USER_ROUTES = [
  route({
    name: "CreateUser",
    summary: "Create a user",
    method: "POST",
    path: "/v1/s3/users",
    needs: ["admin"],
    body: fields({
      name: v.string(),
      account: v.optional(AccountId),
      ...EDITABLE,
    }),
    status: 201,
    answer: UserAnswer,
    async run({ db, body, audit }) {
      const user = await db.users.create(body);
      note(audit, { target_user: user.name, privileges: user.privileges.join(",") });
      return showUser(user);
    },
  }),
  route({
    name: "ListUsers",
    summary: "List users, by name",
    method: "GET",
    path: "/v1/s3/users",
    needs: ["admin"],
    query: fields(PAGE_PARAMETERS),
    status: 200,
    answer: pageOf(UserAnswer),
    run: (call) =>
      page(call, { list: (range) => call.db.users.list(range), cursorOf: (user) => user.name, show: showUser }),
  }),
  route({
    name: "GetUser",
    summary: "Read a user",
    method: "GET",
    path: "/v1/s3/users/:name",
    needs: ["admin"],
    status: 200,
    answer: UserAnswer,
    run: async ({ db, param }) => showUser(await db.users.get(param("name"))),
  }),
  route({
    name: "UpdateUser",
    summary: "Change a user's comment or privileges",
    method: "PATCH",
    path: "/v1/s3/users/:name",
    needs: ["admin"],
    body: fields(EDITABLE),
    status: 200,
    answer: UserAnswer,
    async run({ db: { users }, param, body, audit }) {
      note(audit, { target_user: param("name"), privileges: body.privileges?.join(",") });
      return showUser(await users.update(await users.get(param("name")), body));
    },
  }),
  route({
    name: "DeleteUser",
    summary: "Delete a user and their keys, and end their sessions",
    method: "DELETE",
    path: "/v1/s3/users/:name",
    needs: ["admin"],
    status: 204,
    async run({ db: { users }, param, audit }) {
      audit.target_user = param("name");
      await users.delete(await users.get(param("name")));
    },
  }),
];
