// The routes that set grants, and the route that explains which statements allow or deny a user's access.
import * as v from "valibot";
import { note } from "../../auth/audit.ts";
import { parseIpAddress } from "../../base/ip.ts";
import type { Grant, UserAndBucket } from "../../db/policies.ts";
import { checkKey, MAX_KEY_BYTES } from "../../s3/names.ts";
import { SESSION_MODES } from "../../token/scope.ts";
import type { RequestFacts } from "../../token/session.ts";
import { fields, flag, text } from "../input.ts";
import { type Call, route } from "../route.ts";

/**
 * An empty prefix usually comes from an unset shell variable, so it is rejected instead of meaning the whole bucket.
 */
const Prefix = v.pipe(text(MAX_KEY_BYTES), v.nonEmpty("is empty. Give it a value, or leave it out"));

const IpAddress = v.pipe(
  v.string(),
  v.check((address) => parseIpAddress(address) !== undefined, "must be an IPv4 or IPv6 address"),
);

const Decision = v.object({ allowed: v.boolean(), reason: v.string() });

export const ExplanationAnswer = v.object({
  user: v.string(),
  bucket: v.string(),
  modes: v.object({ ReadWrite: Decision, ReadOnly: Decision }),
  facts: v.object({
    prefix: v.nullable(v.string()),
    source_ip: v.nullable(v.string()),
    secure_transport: v.boolean(),
    time: v.string(),
    auth_type: v.string(),
    signature_age: v.number(),
  }),
});
export type ExplanationAnswer = v.InferOutput<typeof ExplanationAnswer>;

const PATH = "/v1/s3/buckets/:name/grants/:user";
const Mode = v.picklist(SESSION_MODES);

/** Other statements may deny what a grant allows, or allow more, so the response shows the effective access. */
const GrantAnswer = v.object({
  ...ExplanationAnswer.entries,
  grant: v.nullable(v.object({ mode: Mode, prefix: v.nullable(v.string()) })),
  /** `modes` describes a session with the grant's prefix. This describes a session without a prefix. */
  modes_without_prefix: ExplanationAnswer.entries.modes,
});
export type GrantAnswer = v.InferOutput<typeof GrantAnswer>;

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

export const EXPLANATION_ROUTES = [
  route({
    name: "ExplainAccess",
    summary: "Say which statement allows or denies each mode to a user on a bucket",
    method: "GET",
    path: "/v1/s3/explanation",
    needs: ["admin"],
    query: fields({
      user: v.string(),
      bucket: v.string(),
      prefix: v.optional(Prefix),
      source_ip: v.optional(IpAddress),
      secure_transport: v.optional(flag()),
    }),
    status: 200,
    answer: ExplanationAnswer,
    async run(call) {
      const { db, query } = call;
      const user = await db.users.get(query.user);
      const bucket = await db.buckets.get(query.bucket);
      if (query.prefix !== undefined) checkKey(query.prefix, bucket.name);
      return explain(call, { user, bucket }, query);
    },
  }),
];

async function setGrant(call: Call, grant: Grant | undefined): Promise<GrantAnswer> {
  const { db, param, audit } = call;
  note(audit, { bucket: param("name"), target_user: param("user"), ...grant });
  const userAndBucket = await db.grants.set(param("name"), param("user"), grant);
  return {
    ...explain(call, userAndBucket, { prefix: grant?.prefix }),
    grant: grant ? { mode: grant.mode, prefix: grant.prefix ?? null } : null,
    modes_without_prefix: explain(call, userAndBucket, {}).modes,
  };
}

interface RequestOverrides {
  readonly prefix?: string | undefined;
  readonly source_ip?: string | undefined;
  readonly secure_transport?: boolean | undefined;
}

/** Reports what CreateSession would decide now. The source IP and TLS default to those of this admin request. */
function explain(
  { evaluator, request, now }: Call,
  userAndBucket: UserAndBucket,
  overrides: RequestOverrides,
): ExplanationAnswer {
  const facts: RequestFacts = {
    time: now(),
    sourceIp: overrides.source_ip ?? request.raw.sourceIp,
    secureTransport: overrides.secure_transport ?? request.raw.secureTransport,
    authType: "REST-HEADER",
    signatureVersion: "AWS4-HMAC-SHA256",
    signatureAge: 0,
  };
  const context = { ...userAndBucket, prefix: overrides.prefix ?? "", facts };
  return {
    user: userAndBucket.user.name,
    bucket: userAndBucket.bucket.name,
    modes: {
      ReadWrite: evaluator.explainSession(context, "ReadWrite"),
      ReadOnly: evaluator.explainSession(context, "ReadOnly"),
    },
    facts: {
      prefix: overrides.prefix ?? null,
      source_ip: facts.sourceIp ?? null,
      secure_transport: facts.secureTransport,
      time: new Date(facts.time).toISOString(),
      auth_type: facts.authType,
      signature_age: facts.signatureAge,
    },
  };
}
