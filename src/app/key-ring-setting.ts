import * as v from "valibot";
import { equalInConstantTime, randomBytes } from "../base/crypto.ts";
import { decodeCanonical } from "../base/encoding.ts";
import { findKey, type KeyRing, RING_KEY_BYTES, RING_KEY_ID, type RingKey } from "../base/key-ring.ts";
import { Secret } from "../base/secret.ts";
import { splitOnce } from "../base/target.ts";

const FIX = 'Write id:base64, separated by commas. Make a key with `echo "k1:$(openssl rand -base64 32)"`';

/** `k2:BASE64,k1:BASE64` */
export const KeyRingSetting = v.pipe(
  v.string(),
  v.rawTransform(({ dataset, addIssue, NEVER }): KeyRing => {
    const ring = readRing(dataset.value);
    if (typeof ring !== "string") return ring;
    addIssue({ message: `${ring}. ${FIX}` });
    return NEVER;
  }),
);

export function newRingEntry(id: string): string {
  return `${id}:${randomBytes(RING_KEY_BYTES).toString("base64")}`;
}

export function sharesKey(keys: readonly RingKey[], { bytes }: RingKey): boolean {
  return keys.some((other) => equalInConstantTime(other.bytes.reveal(), bytes.reveal()));
}

/** The ring, or what is wrong with it. Entries are named by position, since a faulty one may be all secret. */
function readRing(text: string): KeyRing | string {
  const keys: RingKey[] = [];
  for (const entry of text.split(/[,\s]+/).filter((entry) => entry !== "")) {
    const place = `entry ${keys.length + 1}`;
    const [id, encoded] = splitOnce(entry, ":");
    if (!RING_KEY_ID.test(id)) return `has no id of 1 to 16 letters, digits, "-" or "_" before a ":" in ${place}`;
    const bytes = decodeCanonical(encoded, "base64") ?? decodeCanonical(encoded, "base64url");
    if (bytes?.length !== RING_KEY_BYTES) return `has a key that is not ${RING_KEY_BYTES} bytes in base64 in ${place}`;

    const key = { id, bytes: new Secret(bytes) };
    if (findKey(keys, id)) return `repeats an id in ${place}`;
    if (sharesKey(keys, key)) return `repeats a key in ${place}`;
    keys.push(key);
  }
  const [first, ...rest] = keys;
  return first ? [first, ...rest] : "is empty";
}
