import { sql } from "./database.ts";
import { toUser, USER_COLUMNS, type User, type UserRow } from "./users.ts";

export const KEY_STATUSES = ["active", "inactive"] as const;
export const SLOTS = [1, 2] as const;
export type Slot = (typeof SLOTS)[number];

/** A long-lived key, without its secret. */
export interface AccessKey {
  readonly id: string;
  readonly owner: User;
  readonly slot: Slot;
  readonly status: (typeof KEY_STATUSES)[number];
  readonly description: string;
  readonly timeToLive: string | undefined;
  readonly createdAt: number;
  readonly expiresAt: number | undefined;
  readonly lastUsedAt: number | undefined;
  /** When it was last told to be inactive. */
  readonly deactivatedAt: number | undefined;
}

export interface KeyRow extends UserRow {
  id: string;
  slot: Slot;
  status: AccessKey["status"];
  description: string;
  time_to_live: string | null;
  created_at: number;
  expires_at: number | null;
  last_used_at: number | null;
  deactivated_at: number | null;
}

export const KEY_COLUMNS = sql`access_keys.id, slot, status, description, time_to_live, access_keys.created_at,
  expires_at, last_used_at, deactivated_at, ${USER_COLUMNS}`;

export const KEYS_WITH_OWNERS = sql`access_keys JOIN users ON users.id = access_keys.user_id`;

export function toAccessKey(row: KeyRow): AccessKey {
  return {
    id: row.id,
    owner: toUser(row),
    slot: row.slot,
    status: row.status,
    description: row.description,
    timeToLive: row.time_to_live ?? undefined,
    createdAt: row.created_at,
    expiresAt: row.expires_at ?? undefined,
    lastUsedAt: row.last_used_at ?? undefined,
    deactivatedAt: row.deactivated_at ?? undefined,
  };
}

/** Binds an encrypted secret to its key and its user: a row that is copied or given to another user does not open. */
export function secretContext(keyId: string, userId: string): string {
  return `access key ${keyId} of user ${userId}`;
}
