import type { LogFields } from "../base/log.ts";
import type { Signature } from "../sigv4/signature.ts";
import type { Caller } from "./authenticate.ts";

/** The key id that a request claims, if it looks like one. A client with its pair swapped sends its secret there. */
export function claimedKeyId(signature: Signature | undefined): string | undefined {
  return signature && /^[A-Z0-9]+$/.test(signature.accessKeyId) ? signature.accessKeyId : undefined;
}

/** How the audit log names a caller whose signature has been verified. */
export function auditFieldsOf(caller: Caller): LogFields {
  if (caller.kind === "key") return { user: caller.key.owner.name, key_id: caller.key.id };
  const { user, accessKeyId, parentKeyId, mode } = caller.session;
  return { user: user.name, key_id: accessKeyId, parent_key_id: parentKeyId, mode };
}
