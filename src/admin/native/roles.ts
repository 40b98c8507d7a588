import * as v from "valibot";
import { ROLE_SECONDS, type Role, type RoleTerms } from "../../db/roles.ts";
import { MAX_KEY_BYTES } from "../../s3/names.ts";
import { SESSION_MODES } from "../../token/session.ts";
import { fields, integer, text } from "../input.ts";
import { type Call, route } from "../route.ts";
import { PAGE_PARAMETERS, page, pageOf } from "./paging.ts";
import { RoleAnswer, showing } from "./role-answer.ts";
import { TrustBody, trustOf, withoutDeleted } from "./role-trust.ts";

const Mode = v.picklist(SESSION_MODES);
// An empty prefix is most likely a variable that was not set. Taking it for "none" would open the whole bucket.
const Prefix = v.nullable(
  v.pipe(text(MAX_KEY_BYTES), v.nonEmpty("must not be empty. For the whole bucket, give null")),
);

const EDITABLE = {
  bucket: v.optional(v.string()),
  mode: v.optional(Mode),
  prefix: v.optional(Prefix),
  max_seconds: v.optional(integer(ROLE_SECONDS.least, ROLE_SECONDS.most)),
  trust: v.optional(TrustBody),
};

async function show(role: Role, { directory }: Call): Promise<RoleAnswer> {
  return (await showing([role], directory))(role);
}

/** The audit line of a write says all that the role then gives, and to whom. */
async function showWritten(role: Role, call: Call): Promise<RoleAnswer> {
  const answer = await show(role, call);
  const { name, bucket, mode, prefix, max_seconds, trust } = answer;
  Object.assign(call.audit, {
    role: name,
    bucket,
    mode,
    prefix: prefix ?? undefined,
    max_seconds,
    trust: JSON.stringify(trust),
  });
  return answer;
}

export const ROLE_ROUTES = [
  route({
    name: "CreateRole",
    summary: "Create a role: one bucket and mode, for the users and web identities that it trusts",
    method: "POST",
    path: "/v1/s3/roles",
    needs: ["admin"],
    body: fields({ name: v.string(), ...EDITABLE, bucket: v.string(), mode: Mode, trust: TrustBody }),
    status: 201,
    answer: RoleAnswer,
    async run(call) {
      const { directory, body } = call;
      const role = await directory.roles.create(body.name, {
        bucket: await directory.buckets.get(body.bucket),
        mode: body.mode,
        prefix: body.prefix ?? "",
        maxSeconds: body.max_seconds ?? ROLE_SECONDS.usual,
        trust: await trustOf(body.trust, directory),
      });
      return showWritten(role, call);
    },
  }),
  route({
    name: "ListRoles",
    summary: "List roles, by name",
    method: "GET",
    path: "/v1/s3/roles",
    needs: ["admin"],
    query: fields(PAGE_PARAMETERS),
    status: 200,
    answer: pageOf(RoleAnswer),
    async run(call) {
      const { directory } = call;
      const list = directory.roles.list.bind(directory.roles);
      const { entries, paging } = await page(call, { list, cursorOf: (role) => role.name, show: (role) => role });
      return { entries: entries.map(await showing(entries, directory)), paging };
    },
  }),
  route({
    name: "GetRole",
    summary: "Read a role",
    method: "GET",
    path: "/v1/s3/roles/:name",
    needs: ["admin"],
    status: 200,
    answer: RoleAnswer,
    run: async (call) => show(await call.directory.roles.get(call.param("name")), call),
  }),
  route({
    name: "UpdateRole",
    summary: "Change a role. Its live sessions keep only what it still gives",
    method: "PATCH",
    path: "/v1/s3/roles/:name",
    needs: ["admin"],
    body: fields(EDITABLE),
    status: 200,
    answer: RoleAnswer,
    async run(call) {
      const { directory, body } = call;
      const role = await directory.roles.get(call.param("name"));
      const terms: RoleTerms = {
        bucket: body.bucket === undefined ? role.bucket : await directory.buckets.get(body.bucket),
        mode: body.mode ?? role.mode,
        prefix: body.prefix === undefined ? role.prefix : (body.prefix ?? ""),
        maxSeconds: body.max_seconds ?? role.maxSeconds,
        trust: body.trust ? await trustOf(body.trust, directory) : await withoutDeleted(role.trust, directory),
      };
      return showWritten(await directory.roles.update(role, terms), call);
    },
  }),
  route({
    name: "DeleteRole",
    summary: "Delete a role, and end its sessions",
    method: "DELETE",
    path: "/v1/s3/roles/:name",
    needs: ["admin"],
    status: 204,
    async run({ directory: { roles }, param, audit }) {
      audit.role = param("name");
      await roles.delete(await roles.get(param("name")));
    },
  }),
];
