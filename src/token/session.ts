import type { Secret } from "../base/secret.ts";
import type { Location } from "../s3/object.ts";

export const SESSION_MODES = ["ReadOnly", "ReadWrite"] as const;
export type SessionMode = (typeof SESSION_MODES)[number];

/** Which bucket calls an automatic session may make. "limited" is all but those that write a lasting setting. */
export const SESSION_MANAGEMENT = ["none", "limited", "all"] as const;
export type SessionManagement = (typeof SESSION_MANAGEMENT)[number];

export interface BucketRef {
  readonly id: string;
  readonly name: string;
  readonly account: string;
  readonly location: Location;
}

/** The id of a bucket that does not exist yet, in a session that was opened in order to create it. */
export const UNCREATED_BUCKET_ID = "0";

/** How new objects are encrypted, and the named key that may be used. With AES256 it can only be for reading. */
export type Encryption =
  | { readonly algorithm: "AES256"; readonly kmsKeyId: string | undefined }
  | { readonly algorithm: "aws:kms"; readonly kmsKeyId: string };

/** What its holder may touch: one bucket, in one mode, under one prefix. */
export interface Scope {
  readonly bucket: BucketRef;
  readonly mode: SessionMode;
  /** "" for the whole bucket. */
  readonly prefix: string;
  readonly encryption: Encryption;
}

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
