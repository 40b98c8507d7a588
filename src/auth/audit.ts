import { ServiceError } from "../base/errors.ts";
import type { RawRequest } from "../base/http.ts";
import type { LogFields } from "../base/log.ts";
import { parseTarget, splitOnce } from "../base/target.ts";
import { bucketOfHost } from "../s3/address.ts";
import { type AnySignature, parseAnySignature } from "../s3/request.ts";
import type { AssumedRole } from "../token/session.ts";
import type { Caller } from "./authenticate.ts";

/** The key id that a request claims, if it looks like one. A client with its pair swapped sends its secret there. */
export function claimedKeyId(signature: AnySignature | undefined): string | undefined {
  return signature && /^[A-Z0-9]+$/.test(signature.accessKeyId) ? signature.accessKeyId : undefined;
}

/** Names, in the audit log, a caller whose signature has been verified. */
export function noteCaller(audit: LogFields, caller: Caller): void {
  if (caller.kind === "key") {
    audit.user = caller.key.owner.name;
    audit.key_id = caller.key.id;
  } else if (caller.kind === "session") {
    const { user, accessKeyId, parentKeyId, mode, role } = caller.session;
    audit.user = user.name || undefined;
    audit.key_id = accessKeyId;
    audit.parent_key_id = parentKeyId || undefined;
    audit.mode = mode;
    if (role) noteRole(audit, role);
  }
}

export function noteRole(audit: LogFields, { name, sessionName, webIdentity }: AssumedRole): void {
  audit.role = name;
  audit.role_session = sessionName;
  audit.issuer = webIdentity?.issuer;
  audit.subject = webIdentity?.subject;
}

/** The key id of a request that may have been refused before anyone had read its signature. */
export function claimedKeyIdOf({ headers, target }: RawRequest): string | undefined {
  try {
    return claimedKeyId(parseAnySignature(headers, parseTarget(target)));
  } catch (error) {
    if (error instanceof ServiceError) return undefined;
    throw error;
  }
}

/** What an S3 request asks for, as sent. This reads even one that does not parse, and decides nothing. */
export function claimedTargetOf({ headers, target }: RawRequest, domains: readonly string[]): LogFields {
  const [path, query] = splitOnce(target, "?");
  const claimed = bucketOfHost(headers.get("host"), domains) ?? path.split("/")[1] ?? "";
  // Longer text that is nothing like a name could be a secret up to its first slash, which has no shape to mask it by.
  const bucket = /^(.{1,10}|[a-z0-9._-]{1,63})$/.test(claimed) ? claimed : undefined;
  if (!new URLSearchParams(query).has("session")) return { bucket };
  const mode = headers.get("x-amz-create-session-mode");
  return { event: "session", bucket, mode, prefix: headers.get("x-bucketpass-prefix") };
}
