// Checks the master keys at startup, and rewraps content keys when the master key is rotated.
import { setImmediate as yieldToRequests } from "node:timers/promises";
import { StartupError } from "../../base/errors.ts";
import { findKey, type KeyRing } from "../../base/key-ring.ts";
import type { Connection } from "./connection.ts";
import { unavailable } from "./faults.ts";
import { type ObjectName, OWNER_COLUMNS } from "./objects.ts";
import {
  masterWrapper,
  type Owner,
  type PartPlacement,
  PIECE_COLUMNS,
  type Placement,
  partContext,
  pieceContext,
  type WrappedKey,
} from "./pieces.ts";
import { PART_KEY_COLUMNS } from "./uploads.ts";

/** A master key is tried on several content keys, so that one damaged row does not keep the server from starting. */
const SAMPLE_SIZE = 8;
/** Keeps each write short, since it blocks this process and the writers in all others. */
const REWRAP_BATCH = 200;
/**
 * The tables that hold content keys. Rows under a KMS key have no `master_key_id`, so no query in this file finds them.
 */
const KEY_TABLES = ["pieces", "upload_parts"] as const;

export interface RewrapProgress {
  readonly rewrapped: number;
  readonly remaining: number;
}

type KeyRow = ObjectName & WrappedKey & { rowId: number };

interface StoredKey extends KeyRow {
  readonly table: (typeof KEY_TABLES)[number];
  readonly context: string;
  /** Describes the object or upload that the key belongs to, for error messages. */
  readonly owner: string;
}

const PIECES_UNDER = `
  SELECT pieces.rowid AS rowId, ${OWNER_COLUMNS}, ${PIECE_COLUMNS}
  FROM pieces JOIN objects ON objects.id = object_id
  WHERE master_key_id = :keyId LIMIT :limit`;

const PARTS_UNDER = `
  SELECT upload_parts.rowid AS rowId, bucket, key, upload_id AS uploadId, ${PART_KEY_COLUMNS}
  FROM upload_parts JOIN uploads ON uploads.id = upload_id
  WHERE master_key_id = :keyId LIMIT :limit`;

export function masterKeyIds(index: Connection): string[] {
  return [...new Set(KEY_TABLES.flatMap((table) => keyIdsIn(index, table)))].sort();
}

/** Seeks from each id to the next, because `DISTINCT` could read a row for every piece. */
function keyIdsIn(index: Connection, table: StoredKey["table"], after = ""): string[] {
  const query = `SELECT master_key_id AS id FROM ${table} WHERE master_key_id > :after ORDER BY 1 LIMIT 1`;
  const next = index.get<{ id: string }>(query, { after });
  return next ? [next.id, ...keyIdsIn(index, table, next.id)] : [];
}

export function requireMasterKeys(index: Connection, ring: KeyRing): void {
  for (const keyId of masterKeyIds(index)) {
    if (!findKey(ring, keyId)) {
      throw new StartupError(
        `BUCKETPASS_MASTER_KEYS has no key "${keyId}", but stored objects are encrypted under it. ` +
          "Add that key again; it need not come first.",
      );
    }
    if (!keysUnder(index, keyId, SAMPLE_SIZE).some((stored) => tryUnwrap(ring, stored))) {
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
    const count = await index.queueWrite(() => rewrapBatch(index, ring, Math.min(limit - rewrapped, REWRAP_BATCH)));
    if (count === 0) break;
    rewrapped += count;
    await yieldToRequests();
  }
  return { rewrapped, remaining: countUnderOtherKeys(index, ring[0].id) };
}

function rewrapBatch(index: Connection, ring: KeyRing, limit: number): number {
  const keyId = masterKeyIds(index).find((id) => id !== ring[0].id);
  if (keyId === undefined) return 0;
  const batch = keysUnder(index, keyId, limit);
  for (const stored of batch) {
    const contentKey = tryUnwrap(ring, stored);
    if (!contentKey) throw unavailable(`the master key "${keyId}" does not open ${stored.owner}`);
    const update = `UPDATE ${stored.table} SET master_key_id = :masterKeyId, wrapped_key = :box WHERE rowid = :rowId`;
    index.run(update, { ...masterWrapper(ring).wrap(contentKey, stored.context), rowId: stored.rowId });
  }
  return batch.length;
}

function keysUnder(index: Connection, keyId: string, limit: number): StoredKey[] {
  const quoted = ({ key }: ObjectName) => JSON.stringify(key.toString());
  const pieces = index.all<KeyRow & Owner & Placement>(PIECES_UNDER, { keyId, limit });
  const parts = index.all<KeyRow & PartPlacement & { uploadId: string }>(PARTS_UNDER, {
    keyId,
    limit: limit - pieces.length,
  });
  return [
    ...pieces.map((row): StoredKey => {
      return { ...row, table: "pieces", context: pieceContext(row, row), owner: `the object ${quoted(row)}` };
    }),
    ...parts.map((row): StoredKey => {
      return { ...row, table: "upload_parts", context: partContext(row, row), owner: `an upload to ${quoted(row)}` };
    }),
  ];
}

/**
 * Counts both tables in one query, so that no key is missed while CompleteMultipartUpload moves it from one to the
 * other. The query uses `<` and `>` because `<>` would scan the tables.
 */
function countUnderOtherKeys(index: Connection, keyId: string): number {
  const counts = KEY_TABLES.flatMap((table) => [
    `(SELECT count(*) FROM ${table} WHERE master_key_id < :keyId)`,
    `(SELECT count(*) FROM ${table} WHERE master_key_id > :keyId)`,
  ]);
  return index.get<{ count: number }>(`SELECT ${counts.join(" + ")} AS count`, { keyId })?.count ?? 0;
}

function tryUnwrap(ring: KeyRing, stored: StoredKey): Buffer | undefined {
  try {
    return masterWrapper(ring).unwrap(stored, stored.context);
  } catch {
    return undefined;
  }
}
