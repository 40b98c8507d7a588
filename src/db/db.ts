import type { KeyRing } from "../base/key-ring.ts";
import type { Clock } from "../base/log.ts";
import type { ParsedRequest } from "../s3/request.ts";
import { Buckets } from "./buckets.ts";
import { ChangeLog } from "./changes.ts";
import type { MaxKeyLifetime } from "./key-rules.ts";
import { AccessKeys } from "./keys.ts";
import { KmsKeyring } from "./kms-keys.ts";
import { Grants } from "./policies.ts";
import { Roles } from "./roles.ts";
import { KeySecrets, WrappedSecrets } from "./secrets.ts";
import { SignedCalls } from "./signed-calls.ts";
import type { SqlDatabase } from "./sql.ts";
import { Users } from "./users.ts";

/** The database: users, access keys, buckets, roles, KMS keys, and the log of changes to them. */
export interface Db {
  readonly users: Users;
  readonly keys: AccessKeys;
  readonly secrets: KeySecrets;
  readonly buckets: Buckets;
  readonly roles: Roles;
  readonly grants: Grants;
  readonly kmsKeys: KmsKeyring;
  readonly wrapped: WrappedSecrets;
  readonly changes: ChangeLog;
  readonly signedCalls: SignedCalls;
  /**
   * The view of the database for a replayed request. Reads work as usual, but any write that changes something fails.
   */
  forReplays(): Db;
}

interface DbOptions {
  readonly masterKeys: KeyRing;
  readonly maxKeyLifetime: MaxKeyLifetime | undefined;
  readonly now: Clock;
}

export function createDb(
  database: SqlDatabase,
  options: DbOptions,
  changes = new ChangeLog(database, options.now),
): Db {
  const { masterKeys, maxKeyLifetime, now } = options;
  let forReplays: Db | undefined;
  const users = new Users(database, changes, now);
  const buckets = new Buckets(database, changes, now);
  const roles = new Roles(database, changes, now);
  return {
    users,
    keys: new AccessKeys({ database, changes, masterKeys, maxKeyLifetime, now }),
    secrets: new KeySecrets(database, masterKeys, now),
    buckets,
    roles,
    grants: new Grants({ users, roles }, buckets, changes),
    kmsKeys: new KmsKeyring(database, changes, masterKeys, now),
    wrapped: new WrappedSecrets(database, masterKeys),
    changes,
    signedCalls: new SignedCalls(database, now),
    forReplays() {
      forReplays ??= createDb(database, options, new ChangeLog(database, now, { refusesChanges: true }));
      return forReplays;
    },
  };
}

/**
 * Applies replay protection to an authenticated management request. Returns the view of the database that the request
 * may use, and the latest time at which it can have been signed.
 */
export async function dbForCall(
  { raw, signature }: ParsedRequest,
  db: Db,
): Promise<{ db: Db; latestSigningTime?: number }> {
  if (raw.method === "GET" || raw.method === "HEAD" || signature?.version !== 4) return { db };
  const { isReplay, latestSigningTime } = await db.signedCalls.note(signature);
  return { db: isReplay ? db.forReplays() : db, latestSigningTime };
}
