import { ServiceError } from "../base/errors.ts";
import {
  bucketKeysStayOn,
  kmsKeyNeeded,
  type RequestedEncryption,
  readRequestedEncryption,
  wrongContext,
} from "../s3/encryption.ts";
import { checkKey } from "../s3/names.ts";
import type { DataOperation } from "../s3/operations/table.ts";
import type { S3Request } from "../s3/request.ts";
import {
  type BucketRef,
  type Encryption,
  type Scope,
  SESSION_MODES,
  type Session,
  type SessionMode,
} from "../token/session.ts";

// The checks that hold a request to what its caller may touch. They need nothing but their arguments.

export function checkWithin(scope: Scope, request: S3Request, operation: DataOperation): void {
  if (operation.needs !== "read" && scope.mode !== "ReadWrite") {
    throw denied(`${operation.name} needs ReadWrite access, and these credentials are ReadOnly.`);
  }
  if (operation.on === "object") checkInPrefix(scope, request.key, "The key");
  if (operation.lists) checkInPrefix(scope, request.parameters.get("prefix") ?? "", "The listing's prefix");
}

export function checkInPrefix({ prefix }: Scope, key: string, what: string): void {
  if (!key.startsWith(prefix)) throw denied(`${what} is outside the session's prefix, "${prefix}".`);
}

/** A session yields nothing wider than itself, and its encryption is not open to override. */
export function narrow(held: Scope, { mode = held.mode, prefix = held.prefix, encryption }: RequestedScope): Scope {
  if (mode === "ReadWrite" && held.mode !== "ReadWrite") {
    throw denied("A ReadOnly session cannot open a ReadWrite one.");
  }
  checkInPrefix(held, prefix, "The new prefix");
  if (encryption.algorithm && encryption.algorithm !== held.encryption.algorithm) {
    const message = `The session encrypts with ${held.encryption.algorithm}, and a request cannot override that.`;
    throw new ServiceError("InvalidArgument", message);
  }
  return { bucket: held.bucket, mode, prefix, encryption: held.encryption };
}

/** Under aws:kms nothing is left to choose: the key and the context are the bucket's own, and bucket keys are on. */
export function checkRequestedKms({ bucket, encryption }: Scope, requested: RequestedEncryption): void {
  if ((requested.algorithm ?? encryption.algorithm) !== "aws:kms") return;
  if (encryption.algorithm !== "aws:kms") {
    throw new ServiceError("InvalidArgument", "The bucket has no key for aws:kms. PutBucketEncryption gives it one.");
  }
  if (requested.bucketKeyOff) throw bucketKeysStayOn();
  if ((requested.contextAccount ?? bucket.account) !== bucket.account) throw wrongContext();
  const { id = encryption.kmsKeyId, account = bucket.account } = requested.key ?? {};
  if (id === encryption.kmsKeyId && account === bucket.account) return;
  throw new ServiceError(
    "InvalidArgument",
    "That is not the bucket's key. A bucket has one key for life, which PutBucketEncryption gives it.",
  );
}

export function checkExpectedOwner({ headers }: S3Request, header: string, bucket: Pick<BucketRef, "account">): void {
  if ((headers.get(header) ?? bucket.account) !== bucket.account) {
    throw denied(`The bucket belongs to another account than ${header} names.`);
  }
}

export function denied(message: string): ServiceError {
  return new ServiceError("AccessDenied", message);
}

/** What a request asks for. Only CreateSession can have the headers that ask for a mode and a prefix. */
export interface RequestedScope {
  readonly mode: SessionMode | undefined;
  readonly prefix: string | undefined;
  readonly encryption: RequestedEncryption;
}

/** This is what SDKs ask for by themselves. */
export function isAutomatic({ mode, prefix }: RequestedScope): boolean {
  return mode === undefined && prefix === undefined;
}

export function readRequestedScope({ headers, parameters, bucket }: S3Request): RequestedScope {
  const asked = headers.get("x-amz-create-session-mode");
  const mode = SESSION_MODES.find((known) => known === asked);
  if (asked !== undefined && !mode) {
    throw new ServiceError("InvalidArgument", "x-amz-create-session-mode must be ReadOnly or ReadWrite.");
  }

  const prefix = headers.get("x-bucketpass-prefix");
  // An empty header is most likely a variable that was not set. Taking it for "no prefix" would open the whole bucket.
  if (prefix === "") {
    throw new ServiceError("InvalidArgument", "x-bucketpass-prefix is empty. Fill it or leave it out.");
  }
  // The last segment may go on, as "a/." does in "a/.env", so its final dot is no dot segment.
  if (prefix !== undefined) checkKey(prefix.replace(/\.$/, "_"), bucket);

  const encryption = readRequestedEncryption(headers, bucket);
  // As on AWS, CreateSession must name the key, while a write may leave it to the bucket.
  if (parameters.has("session") && encryption.algorithm === "aws:kms" && !encryption.key) throw kmsKeyNeeded();
  return { mode, prefix, encryption };
}

/** What a review goes by. A validator sends this much of a session, and no more. */
export interface ReviewedClaims
  extends Pick<
    Session,
    "user" | "role" | "mode" | "prefix" | "encryption" | "automatic" | "choseEncryption" | "judged"
  > {
  readonly bucket: Pick<BucketRef, "id" | "name">;
}

/** The encryption that is granted today, as far as the token has it too. */
export function withinSealed(granted: Encryption, sealed: Encryption): Encryption {
  if (granted.kmsKeyId === sealed.kmsKeyId) return granted;
  if (sealed.algorithm === "AES256") return { algorithm: "AES256", kmsKeyId: undefined };
  throw new ServiceError("AccessDenied", "The session has ended, because the bucket no longer has its named key.");
}
