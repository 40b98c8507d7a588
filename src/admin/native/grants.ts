import * as v from "valibot";
import type { Grant } from "../../db/grants.ts";
import { SESSION_MODES } from "../../token/session.ts";
import { fields } from "../input.ts";
import { type Call, route } from "../route.ts";
import { ExplanationAnswer, explain, Prefix } from "./explanation.ts";

const PATH = "/v1/s3/buckets/:name/grants/:user";
const Mode = v.picklist(SESSION_MODES);

/** Another statement may deny what a grant allows, or allow more, so the answer is the outcome of all of them. */
const GrantAnswer = v.object({
  ...ExplanationAnswer.entries,
  grant: v.nullable(v.object({ mode: Mode, prefix: v.nullable(v.string()) })),
  /** `modes` is about a session with the grant's prefix, and this about one with none. */
  modes_without_prefix: ExplanationAnswer.entries.modes,
});
export type GrantAnswer = v.InferOutput<typeof GrantAnswer>;

async function setGrant(call: Call, grant: Grant | undefined): Promise<GrantAnswer> {
  const { directory, param, audit } = call;
  Object.assign(audit, { bucket: param("name"), target_user: param("user"), ...grant });
  const parties = await directory.grants.set(param("name"), param("user"), grant);
  return {
    ...explain(call, parties, { prefix: grant?.prefix }),
    grant: grant ? { mode: grant.mode, prefix: grant.prefix ?? null } : null,
    modes_without_prefix: explain(call, parties, {}).modes,
  };
}

export const GRANT_ROUTES = [
  route({
    name: "PutGrant",
    summary: "Let a user open sessions on a bucket, in place of their earlier grant",
    method: "PUT",
    path: PATH,
    needs: ["admin"],
    body: fields({ mode: Mode, prefix: v.optional(Prefix) }),
    status: 200,
    answer: GrantAnswer,
    run: (call) => setGrant(call, call.body),
  }),
  route({
    name: "DeleteGrant",
    summary: "Remove a user's grant, and end the sessions that needed it",
    method: "DELETE",
    path: PATH,
    needs: ["admin"],
    status: 200,
    answer: GrantAnswer,
    run: (call) => setGrant(call, undefined),
  }),
];
