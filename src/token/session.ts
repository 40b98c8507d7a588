import type { Secret } from "../base/secret.ts";
import { type Scope, type SessionMode, scopeOf } from "./scope.ts";

/** Which bucket calls an automatic session may make. "limited" is all but those that write a lasting setting. */
export const SESSION_MANAGEMENT = ["none", "limited", "all"] as const;
export type SessionManagement = (typeof SESSION_MANAGEMENT)[number];

/** What the server saw of a request signed with a long-lived key. Policy conditions are judged on these. */
export interface RequestFacts {
  readonly time: number;
  readonly sourceIp: string | undefined;
  readonly secureTransport: boolean;
  readonly authType: "REST-HEADER" | "REST-QUERY-STRING" | "POST";
  readonly signatureVersion: "AWS4-HMAC-SHA256" | "AWS";
  /** In milliseconds. */
  readonly signatureAge: number;
}

/** Whom an OIDC provider vouched for, and to which audience. */
export interface WebIdentity {
  readonly issuer: string;
  readonly audience: string;
  readonly subject: string;
}

/** Stands for the user in the session of a web identity, which has none. */
export const NO_USER = { id: "0", name: "" } as const;

/** How a role was taken. */
export interface AssumedRole {
  readonly id: string;
  readonly name: string;
  /** The caller's own label. It proves nothing. */
  readonly sessionName: string;
  readonly seconds: number;
  /** Without this, the session's user took the role. */
  readonly webIdentity?: WebIdentity | undefined;
}

/** The claims of a token: all that a validator needs to know. */
export interface Session extends Scope {
  readonly accessKeyId: string;
  readonly secret: Secret;
  readonly expiresAt: number;
  /** The revision of the directory that the session was decided from. */
  readonly revision: number;
  /** Made from a long-lived key with no mode and no prefix, as SDKs do. Such a session follows its bucket's name. */
  readonly automatic: boolean;
  /** Its encryption was asked for by name, and is not just the bucket's default of that moment. */
  readonly choseEncryption: boolean;
  /** The long-lived key that the session, or its first ancestor, was made with. "" for a web identity. */
  readonly parentKeyId: string;
  readonly user: { readonly id: string; readonly name: string };
  /** The access key ids of the sessions that this one was derived from, oldest first. */
  readonly ancestors: readonly string[];
  /** What the policies were asked and allowed. A derived session may itself be narrower. */
  readonly judged: { readonly mode: SessionMode; readonly prefix: string; readonly facts: RequestFacts };
  /** If it is set, the session's rights are the role's, and not the user's. */
  readonly role?: AssumedRole | undefined;
}

/** The claims that a review goes by. A validator sends its issuer this much of a session, and no more. */
export type ReviewedClaims = Scope & Pick<Session, "user" | "role" | "automatic" | "choseEncryption" | "judged">;

export function reviewedClaimsOf(session: Session): ReviewedClaims {
  const { user, role, automatic, choseEncryption, judged } = session;
  return { ...scopeOf(session), user, role, automatic, choseEncryption, judged };
}
