import { issueSession } from "../auth/issue.ts";
import { readRequestedScope } from "../auth/scope.ts";
import type { IssuerServices } from "../auth/services.ts";
import { isoSeconds } from "../base/time.ts";
import { xmlReply } from "../s3/xml.ts";
import { encryptionHeaders, writingKeyId } from "./encryption.ts";
import type { Handler } from "./handler.ts";

export const createSession: Handler<IssuerServices> = async (call, services, audit) => {
  const { tokens, sessionSeconds, sessionRate, now } = services;
  sessionRate.count(call.caller);
  const session = issueSession(call, sessionSeconds, now());
  const keyId = writingKeyId(session);
  // A disabled key is refused here only if it was named. An SDK's own session must still be able to list and delete.
  if (keyId !== undefined && readRequestedScope(call.request).encryption.key) await call.kmsKeys(keyId);
  const credentials = {
    SessionToken: tokens.seal(session),
    SecretAccessKey: session.secret.reveal(),
    AccessKeyId: session.accessKeyId,
    Expiration: isoSeconds(session.expiresAt),
  };
  audit.session_id = credentials.AccessKeyId;
  audit.expires = credentials.Expiration;
  // The XML has no place for the mode, and a caller who asked for none may want to know which it got.
  const headers = encryptionHeaders(call, services, keyId);
  headers["x-bucketpass-session-mode"] = session.mode;
  headers["cache-control"] = "no-store";
  return xmlReply("CreateSessionResult", { Credentials: credentials }, headers);
};
