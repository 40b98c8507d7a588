import { DURATION_FORMS, parseDuration } from "../base/duration.ts";
import { ServiceError } from "../base/errors.ts";
import { newAccessKeyId, newSecretKey, SESSION_KEY_PREFIX } from "../base/ids.ts";
import { Secret } from "../base/secret.ts";
import { DAY } from "../base/time.ts";

export const LONGEST_KEY_LIFE = 1095 * DAY;

/** What a caller may ask of a new key. */
export interface KeyOrder {
  readonly accessKeyId?: string | undefined;
  readonly secretAccessKey?: string | undefined;
  readonly description?: string | undefined;
  readonly timeToLive?: string | undefined;
  /** The key must not outlive this time, and ends with it if no `timeToLive` is given. */
  readonly notAfter?: number | undefined;
}

/** The server-wide limit on a key's time to live. */
export interface MaximumLife {
  readonly text: string;
  readonly milliseconds: number;
}

/** The pair that the caller brings, or a new one. */
export function choosePair({ accessKeyId, secretAccessKey }: KeyOrder): { id: string; secret: Secret } {
  if (accessKeyId === undefined && secretAccessKey === undefined) {
    return { id: newAccessKeyId("AKIA"), secret: new Secret(newSecretKey()) };
  }
  if (accessKeyId === undefined || secretAccessKey === undefined) {
    throw new ServiceError("IncompleteKeyPair", "Give both the access key id and the secret key, or neither.");
  }
  if (!/^[A-Z0-9]{8,128}$/.test(accessKeyId)) {
    throw new ServiceError("InvalidKeyIdFormat", "An access key id has 8 to 128 characters of A-Z and 0-9.");
  }
  if (accessKeyId.startsWith(SESSION_KEY_PREFIX)) {
    throw new ServiceError("InvalidKeyIdFormat", `Only a session's access key id starts with ${SESSION_KEY_PREFIX}.`);
  }
  if (!/^[!-~]{16,128}$/.test(secretAccessKey)) {
    throw new ServiceError("InvalidArgument", "A secret key has 16 to 128 printable ASCII characters, and no spaces.");
  }
  return { id: accessKeyId, secret: new Secret(secretAccessKey) };
}

/** When a new key expires, or `undefined` for never. */
export function chooseExpiry(order: KeyOrder, maximum: MaximumLife | undefined, now: number): number | undefined {
  const { timeToLive, notAfter } = order;
  const life = parseDuration(timeToLive ?? "0");
  if (life === undefined) throw new ServiceError("InvalidArgument", `The time to live must be ${DURATION_FORMS}.`);
  if (life > LONGEST_KEY_LIFE)
    throw new ServiceError("TimeToLiveTooLong", "The time to live may be 1095 days at most.");
  if (maximum && life === 0) {
    throw new ServiceError("TimeToLiveRequired", `This server requires a time to live, of ${maximum.text} at most.`);
  }
  if (maximum && life > maximum.milliseconds) {
    throw new ServiceError("TimeToLiveOverMaximum", `This server allows a time to live of ${maximum.text} at most.`);
  }

  if (timeToLive === undefined) return notAfter;
  const expiresAt = life === 0 ? undefined : now + life;
  if (notAfter !== undefined && (expiresAt === undefined || expiresAt > notAfter)) {
    throw new ServiceError(
      "AccessDenied",
      "A key that you make for yourself cannot outlive the key that signs the call.",
    );
  }
  return expiresAt;
}
