import { setImmediate as yieldToRequests } from "node:timers/promises";
import { StartupError } from "../../base/errors.ts";
import { findKey, type KeyRing } from "../../base/key-ring.ts";
import type { Wrapped } from "../../base/key-wrap.ts";
import type { Connection } from "./connection.ts";
import { unavailable } from "./faults.ts";
import { PIECE_COLUMNS } from "./objects.ts";
import { type ObjectName, type Placement, unwrapContentKey, wrapContentKey } from "./piece.ts";

/** A master key is tried on several content keys, so that one damaged row does not stop the start. */
const SAMPLE_SIZE = 8;
/** Keeps each write short, since it blocks this process and the writers in all others. */
const REWRAP_BATCH = 200;

export interface RewrapProgress {
  readonly rewrapped: number;
  readonly remaining: number;
}

type StoredKey = ObjectName & Placement & Wrapped & { objectId: number };

const NEXT_KEY_ID = "SELECT master_key_id AS id FROM pieces WHERE master_key_id > :after ORDER BY 1 LIMIT 1";

const KEYS_UNDER = `
  SELECT bucket, key, object_id AS objectId, ${PIECE_COLUMNS}
  FROM pieces JOIN objects ON objects.id = object_id
  WHERE master_key_id = :keyId LIMIT :limit`;

const REPLACE_KEY = `
  UPDATE pieces SET master_key_id = :keyId, wrapped_key = :box WHERE object_id = :objectId AND start = :start`;

/** Written as two ranges because `<>` would scan the whole index. */
const COUNT_UNDER_OTHER_KEYS = `
  SELECT (SELECT count(*) FROM pieces WHERE master_key_id < :keyId)
       + (SELECT count(*) FROM pieces WHERE master_key_id > :keyId) AS count`;

/** Seeks from each id to the next, where `DISTINCT` could read a row for every piece. */
export function masterKeyIds(index: Connection, after = ""): string[] {
  const next = index.get<{ id: string }>(NEXT_KEY_ID, { after });
  return next ? [next.id, ...masterKeyIds(index, next.id)] : [];
}

export function requireMasterKeys(index: Connection, ring: KeyRing): void {
  for (const keyId of masterKeyIds(index)) {
    if (!findKey(ring, keyId)) {
      throw new StartupError(
        `BUCKETPASS_MASTER_KEYS has no key "${keyId}", but stored objects are encrypted under it. ` +
          "Add that key again; it need not come first.",
      );
    }
    const sample = index.all<StoredKey>(KEYS_UNDER, { keyId, limit: SAMPLE_SIZE });
    if (!sample.some((stored) => tryUnwrap(ring, stored))) {
      throw new StartupError(
        `The key "${keyId}" in BUCKETPASS_MASTER_KEYS is not the one that stored objects are encrypted under. ` +
          "Put its old value back, and give a new key a new id.",
      );
    }
  }
}

export async function rewrapKeys(index: Connection, ring: KeyRing, limit: number): Promise<RewrapProgress> {
  let rewrapped = 0;
  while (rewrapped < limit) {
    const count = index.write(() => rewrapBatch(index, ring, Math.min(limit - rewrapped, REWRAP_BATCH)));
    if (count === 0) break;
    rewrapped += count;
    await yieldToRequests();
  }
  const remaining = index.get<{ count: number }>(COUNT_UNDER_OTHER_KEYS, { keyId: ring[0].id })?.count ?? 0;
  return { rewrapped, remaining };
}

function rewrapBatch(index: Connection, ring: KeyRing, limit: number): number {
  const keyId = masterKeyIds(index).find((id) => id !== ring[0].id);
  if (keyId === undefined) return 0;
  const batch = index.all<StoredKey>(KEYS_UNDER, { keyId, limit });
  for (const stored of batch) {
    const contentKey = tryUnwrap(ring, stored);
    if (!contentKey) {
      throw unavailable(`the master key "${keyId}" does not open the object ${JSON.stringify(stored.key.toString())}`);
    }
    const wrapped = wrapContentKey(ring, contentKey, stored, stored);
    index.run(REPLACE_KEY, { ...wrapped, objectId: stored.objectId, start: stored.start });
  }
  return batch.length;
}

function tryUnwrap(ring: KeyRing, stored: StoredKey): Buffer | undefined {
  try {
    return unwrapContentKey(ring, stored, stored);
  } catch {
    return undefined;
  }
}
