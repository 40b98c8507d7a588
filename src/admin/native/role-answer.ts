import * as v from "valibot";
import type { Directory } from "../../db/directory.ts";
import type { Role } from "../../db/roles.ts";
import { roleArn } from "../../policy/principals.ts";
import { SESSION_MODES } from "../../token/session.ts";

export const RoleAnswer = v.object({
  id: v.string(),
  name: v.string(),
  arn: v.string(),
  bucket: v.string(),
  bucket_deleted: v.boolean(),
  mode: v.picklist(SESSION_MODES),
  prefix: v.nullable(v.string()),
  max_seconds: v.number(),
  trust: v.object({
    users: v.array(v.string()),
    oidc: v.array(v.object({ issuer: v.string(), audience: v.string(), subject: v.string() })),
  }),
  creation_time: v.string(),
});
export type RoleAnswer = v.InferOutput<typeof RoleAnswer>;

/** Finds what the roles' ids stand for today, in a few queries for all of them. */
export async function showing(
  roles: readonly Role[],
  { users, buckets }: Directory,
): Promise<(role: Role) => RoleAnswer> {
  const trusted = await users.findByIds([...new Set(roles.flatMap(({ trust }) => trust.userIds))]);
  const nameById = new Map(trusted.map(({ id, name }) => [id, name]));
  const living = new Set(
    (await buckets.findByIds([...new Set(roles.map(({ bucket }) => bucket.id))])).map(({ id }) => id),
  );
  return (role) => ({
    id: role.id,
    name: role.name,
    arn: roleArn(role),
    bucket: role.bucket.name,
    bucket_deleted: !living.has(role.bucket.id),
    mode: role.mode,
    prefix: role.prefix || null,
    max_seconds: role.maxSeconds,
    trust: { users: role.trust.userIds.flatMap((id) => nameById.get(id) ?? []), oidc: [...role.trust.oidc] },
    creation_time: new Date(role.createdAt).toISOString(),
  });
}
