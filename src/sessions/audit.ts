import type { LogFields } from "../base/log.ts";
import type { Caller } from "./authenticate.ts";

/** How the audit log names a caller whose signature has been verified. */
export function auditFieldsOf(caller: Caller): LogFields {
  if (caller.kind === "key") return { user: caller.key.owner.name, key_id: caller.key.id };
  const { user, accessKeyId, parentKeyId, mode } = caller.session;
  return { user: user.name, key_id: accessKeyId, parent_key_id: parentKeyId, mode };
}
