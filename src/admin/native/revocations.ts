import * as v from "valibot";
import { note } from "../../auth/audit.ts";
import { SESSION_KEY_PREFIX } from "../../base/crypto.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Subject } from "../../token/change.ts";
import { fields } from "../input.ts";
import { type Call, route } from "../route.ts";

const SessionId = v.pipe(
  v.string(),
  v.regex(
    new RegExp(`^${SESSION_KEY_PREFIX}[A-Z0-9]{16}$`),
    `must be a session's access key id: ${SESSION_KEY_PREFIX} and 16 more characters`,
  ),
);

const TARGETS = {
  session: v.optional(SessionId),
  user: v.optional(v.string()),
  bucket: v.optional(v.string()),
  role: v.optional(v.string()),
};
const Revocation = v.pipe(fields(TARGETS), v.description("Exactly one of session, user, bucket and role"));
type Revocation = v.InferOutput<typeof Revocation>;

const RevocationAnswer = v.object({ ...TARGETS, revocation_time: v.string() });
export type RevocationAnswer = v.InferOutput<typeof RevocationAnswer>;

/** Sessions are not stored, so only the format of a session id can be checked, not whether the session exists. */
async function subjectOf({ body, db, audit }: Call<Revocation>): Promise<Subject> {
  const { session, user, bucket, role } = body;
  note(audit, { target_key_id: session, target_user: user, bucket, role });
  if (Object.keys(body).length === 1) {
    if (session !== undefined) return `session:${session}`;
    if (user !== undefined) return `user:${(await db.users.get(user)).id}`;
    if (bucket !== undefined) return `bucket:${(await db.buckets.get(bucket)).name}`;
    if (role !== undefined) return `role:${(await db.roles.get(role)).id}`;
  }
  throw new ServiceError("InvalidArgument", 'The body needs exactly one of "session", "user", "bucket" and "role".');
}

export const REVOCATION_ROUTES = [
  route({
    name: "RevokeSessions",
    summary: "End one live session, or all those of a user, a bucket or a role. New ones can still be opened",
    method: "POST",
    path: "/v1/s3/revocations",
    needs: ["admin"],
    body: Revocation,
    status: 201,
    answer: RevocationAnswer,
    async run(call) {
      await call.db.changes.cutOff(await subjectOf(call));
      return { ...call.body, revocation_time: new Date(call.now()).toISOString() };
    },
  }),
];
