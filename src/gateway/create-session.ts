import { isoSeconds } from "../base/time.ts";
import { xmlReply } from "../s3/xml.ts";
import { issueSession } from "../sessions/issue.ts";
import { checkEncryption, ENCRYPTION_HEADERS } from "./encryption.ts";
import type { Handler } from "./handler.ts";

export const createSession: Handler = async (call, { tokens, sessionSeconds, now }, audit) => {
  checkEncryption(call.request);
  const session = issueSession(call, sessionSeconds, now());
  const credentials = {
    SessionToken: tokens.seal(session),
    SecretAccessKey: session.secret.reveal(),
    AccessKeyId: session.accessKeyId,
    Expiration: isoSeconds(session.expiresAt),
  };
  audit.session_id = credentials.AccessKeyId;
  audit.expires = credentials.Expiration;
  return xmlReply(
    "CreateSessionResult",
    { Credentials: credentials },
    // The XML has no place for the mode, and a caller who asked for none may want to know which it got.
    { ...ENCRYPTION_HEADERS, "x-bucketpass-session-mode": session.mode, "cache-control": "no-store" },
  );
};
