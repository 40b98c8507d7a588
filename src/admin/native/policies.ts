import * as v from "valibot";
import { type ErrorCode, ServiceError } from "../../base/errors.ts";
import { policyToShow, policyToStore } from "../../db/policies.ts";
import type { PolicyKind } from "../../policy/document.ts";
import { type Call, type Route, route } from "../route.ts";
import { bucketInPath } from "./buckets.ts";

/** Any JSON passes here. The policy engine validates the document, because its errors point to the faulty element. */
const Document = v.pipe(v.unknown(), v.description("A policy in IAM JSON"));

/** The user or bucket that a policy is attached to. */
interface PolicyTarget {
  readonly policy: string | undefined;
  save(policy: string | undefined): Promise<void>;
}

async function bucketTarget(call: Call): Promise<PolicyTarget> {
  const bucket = await bucketInPath(call);
  return { policy: bucket.policy, save: (policy) => call.db.buckets.setPolicy(bucket, policy) };
}

async function userTarget({ db: { users }, param, audit }: Call): Promise<PolicyTarget> {
  audit.target_user = param("name");
  const user = await users.get(param("name"));
  return { policy: user.policy, save: (policy) => users.setPolicy(user, policy) };
}

function policyRoutes(
  kind: PolicyKind,
  findTarget: (call: Call) => Promise<PolicyTarget>,
  missing: ErrorCode,
): Route[] {
  const noun = kind === "bucket" ? "BucketPolicy" : "UserPolicy";
  const common = { path: `/v1/s3/${kind}s/:name/policy`, needs: ["admin"] } as const;
  return [
    route({
      ...common,
      name: `Put${noun}`,
      summary: `Replace a ${kind}'s policy`,
      method: "PUT",
      body: Document,
      status: 204,
      async run(call) {
        const target = await findTarget(call);
        await target.save(await policyToStore(call.body, kind, call.db));
      },
    }),
    route({
      ...common,
      name: `Get${noun}`,
      summary: `Read a ${kind}'s policy`,
      method: "GET",
      status: 200,
      answer: Document,
      async run(call) {
        const { policy } = await findTarget(call);
        if (policy === undefined) throw new ServiceError(missing, `The ${kind} "${call.param("name")}" has no policy.`);
        return policyToShow(policy, call.db);
      },
    }),
    route({
      ...common,
      name: `Delete${noun}`,
      summary: `Remove a ${kind}'s policy`,
      method: "DELETE",
      status: 204,
      run: async (call) => (await findTarget(call)).save(undefined),
    }),
  ];
}

export const POLICY_ROUTES = [
  ...policyRoutes("bucket", bucketTarget, "NoSuchBucketPolicy"),
  ...policyRoutes("user", userTarget, "NoSuchUserPolicy"),
];
