import { setTimeout as sleep } from "node:timers/promises";
import type { KeyRing } from "../../base/key-ring.ts";
import { isBusy } from "../../db/sqlite-turns.ts";
import { Connection } from "./connection.ts";
import { createPrivateFile } from "./folders.ts";
import { requireMasterKeys } from "./master-keys.ts";
import { migrate, requireKnownVersion } from "./schema.ts";

const WAL_ATTEMPTS = 50;
const WAL_RETRY_MS = 20;

/** Creates or migrates the index. One that is too new, or that the ring cannot open, is left as it was. */
export async function openIndex(path: string, masterKeys: KeyRing): Promise<Connection> {
  createPrivateFile(path);
  const index = new Connection(path);
  try {
    requireKnownVersion(index);
    await switchToWal(index);
    index.exec("PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON");
    index.write(() => {
      migrate(index);
      requireMasterKeys(index, masterKeys);
    });
    return index;
  } catch (error) {
    index.close();
    throw error;
  }
}

/** When two processes switch a new index at once, SQLite fails one of them without waiting for the busy timeout. */
async function switchToWal(index: Connection, attemptsLeft = WAL_ATTEMPTS): Promise<void> {
  try {
    index.exec("PRAGMA journal_mode = WAL");
  } catch (error) {
    if (attemptsLeft === 0 || !isBusy(error)) throw error;
    await sleep(WAL_RETRY_MS);
    await switchToWal(index, attemptsLeft - 1);
  }
}
