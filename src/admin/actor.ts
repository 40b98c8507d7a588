import type { Authenticated, Authenticator } from "../auth/authenticate.ts";
import { isSameToken } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import type { Defer, RawRequest } from "../base/http.ts";
import type { Secret } from "../base/secret.ts";
import { splitOnce } from "../base/target.ts";
import type { AccessKey } from "../db/keys.ts";
import type { Privilege } from "../db/users.ts";
import { type Payload, readPayload } from "../s3/payload.ts";
import { type ParsedRequest, parseRequest, parseUnsignedRequest } from "../s3/request.ts";

/** The caller of the admin API: the holder of the admin token, or a user who signed with a long-lived key. */
export type Actor =
  | { readonly kind: "token"; readonly latestSigningTime?: undefined }
  | {
      readonly kind: "user";
      readonly key: AccessKey;
      /** The latest time at which the request can have been signed. Only set for requests that change something. */
      readonly latestSigningTime?: number | undefined;
    };

export interface IdentifiedCall {
  readonly actor: Actor;
  readonly request: ParsedRequest;
  readonly payload: Payload;
  /** Looks the actor up again, to see changes that were made since the request was authenticated. */
  currentActor(): Promise<Actor>;
}

/** Basic is accepted but never advertised: a browser would cache the password and send it with cross-site requests. */
const CHALLENGE = { "www-authenticate": 'Bearer realm="bucketpass"' };

/** Signature verification failed. The error keeps S3's code and status, but only the native API responds with those. */
class FailedSignature extends ServiceError {}

/** The ONTAP and OTC APIs respond with 401 to any failed authentication, where S3 uses 400 or 403. */
export function vendorErrorStatus(error: ServiceError): Pick<ServiceError, "status" | "headers"> {
  const failed = error instanceof FailedSignature || ["ExpiredToken", "XAmzContentSHA256Mismatch"].includes(error.code);
  return failed ? { status: 401, headers: CHALLENGE } : error;
}

export function hasPrivilege(actor: Actor, privilege: Privilege): boolean {
  if (actor.kind === "token") return true;
  const { privileges } = actor.key.owner;
  if (privileges.includes("admin") || privileges.includes(privilege)) return true;
  return privilege === "credentials:self" && privileges.includes("credentials:write");
}

/** Authenticates an admin request, by the admin token or by a SigV4 signature from a long-lived key. */
export async function identify(
  raw: RawRequest,
  { adminToken, authenticator }: { adminToken: Secret; authenticator: Authenticator },
  defer: Defer,
): Promise<IdentifiedCall> {
  if (raw.headers.has("authorization") && raw.headers.has("x-auth-token")) {
    throw unauthorized("Send Authorization or X-Auth-Token, not both.");
  }
  if (offeredToken(raw) !== undefined) {
    if (!carriesAdminToken(raw, adminToken)) throw unauthorized("The admin token is wrong.");
    const request = parseUnsignedRequest(raw);
    const actor = { kind: "token" } as const;
    return { actor, request, payload: await readPayload(request), currentActor: async () => actor };
  }

  const request = await checkingSignature(() => parseRequest(raw));
  if (!request.signature) throw unauthorized("Send the admin token, or sign the call with a long-lived key.");
  const { place, version } = request.signature;
  if (place !== "header") throw new ServiceError("AccessDenied", "An admin call cannot be presigned.");
  if (version !== 4) throw new ServiceError("AccessDenied", "An admin call needs Signature Version 4.");
  const signed = await checkingSignature(() => authenticator.authenticate(request, defer));
  const actor = signerOf(signed);
  const { payload } = signed;
  if (payload.mode !== "hashed") {
    throw new ServiceError("AccessDenied", "A signed admin call must sign its body's SHA-256.");
  }
  return { actor, request, payload, currentActor: async () => signerOf(await authenticator.refresh(signed)) };
}

function signerOf({ caller }: Authenticated): Actor {
  if (caller.kind !== "key") throw new ServiceError("AccessDenied", "A session cannot make admin calls.");
  return { kind: "user", key: caller.key };
}

export function carriesAdminToken(raw: RawRequest, adminToken: Secret): boolean {
  const offered = offeredToken(raw);
  return offered !== undefined && isSameToken(adminToken, offered);
}

/**
 * Reads the token from Bearer, `X-Auth-Token` or the Basic password, because each vendor's clients use a different one.
 */
function offeredToken({ headers }: RawRequest): string | undefined {
  const authorization = headers.get("authorization");
  if (authorization === undefined) return headers.get("x-auth-token");

  const [scheme, credentials] = splitOnce(authorization, " ");
  if (scheme.toLowerCase() === "bearer") return credentials.trim();
  if (scheme.toLowerCase() === "basic") return splitOnce(Buffer.from(credentials, "base64").toString(), ":")[1];
  return undefined;
}

async function checkingSignature<Result>(step: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await step();
  } catch (error) {
    // ExpiredToken is rethrown unchanged, because the error tells the audit log whose session expired.
    if (!(error instanceof ServiceError) || error.status >= 500 || error.code === "ExpiredToken") throw error;
    throw new FailedSignature(error.code, error.message, { cause: error.cause });
  }
}

function unauthorized(message: string): ServiceError {
  return new ServiceError("Unauthorized", message, { headers: CHALLENGE });
}
