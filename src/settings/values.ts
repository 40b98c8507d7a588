import * as v from "valibot";
import { randomBytes } from "../base/crypto.ts";
import { type KeyRing, RING_KEY_BYTES, readRing } from "../base/key-ring.ts";

export const Switch = v.pipe(
  v.string(),
  v.toLowerCase(),
  v.picklist(["true", "false", "1", "0"], "must be true or false"),
  v.transform((word) => word === "true" || word === "1"),
);

const FIX = 'Write id:base64, separated by commas. Make a key with `echo "k1:$(openssl rand -base64 32)"`';

/** A list of keys with their ids, such as `k2:BASE64,k1:BASE64`. */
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
