import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Sqlite } from "../../db/sqlite-driver.ts";
import { isBusy } from "../../db/sqlite-turns.ts";
import type { Connection } from "./connection.ts";
import { createPrivateFile, isId, randomId } from "./content-files.ts";

/**
 * Registers this process among those that share the folder, with a row in the index and a file that it keeps locked.
 * The operating system drops the lock when the process ends, however it ends, so the locks tell exactly which processes
 * are alive, even across containers. Node cannot lock a file, so the file is an empty SQLite database in an exclusive
 * transaction.
 */
export class ProcessLock {
  readonly id = randomId();
  readonly #index: Connection;
  readonly #folder: string;
  readonly #lock: Sqlite;

  constructor(index: Connection, folder: string) {
    this.#index = index;
    this.#folder = folder;
    // Registering and checking locks both happen inside a write, so no process checks a file that exists but is not yet
    // locked.
    this.#lock = index.write(() => {
      index.run("INSERT INTO processes (id) VALUES (:id)", { id: this.id });
      return takeLock(join(folder, this.id));
    });
  }

  /** Removes the processes that have ended, and their holds with them. */
  async forgetEnded(): Promise<void> {
    const others = this.#others();
    if (others.length === 0) return;
    await this.#index.queueWrite(() => {
      for (const id of others) {
        const path = join(this.#folder, id);
        if (isLocked(path)) continue;
        rmSync(path, { force: true });
        this.#index.run("DELETE FROM processes WHERE id = :id", { id });
      }
    });
  }

  /** Only releases the lock, as a crash would, so that a clean exit and a crash are cleaned up by the same code. */
  leave(): void {
    this.#lock.close();
  }

  /**
   * Reads both the table and the folder: a crash while registering leaves a file without a row, and a restored backup
   * has rows without files.
   */
  #others(): string[] {
    const rows = this.#index.all<{ id: string }>("SELECT id FROM processes");
    const ids = new Set([...rows.map((row) => row.id), ...readdirSync(this.#folder)]);
    return [...ids].filter((id) => isId(id) && id !== this.id);
  }
}

function takeLock(path: string): Sqlite {
  createPrivateFile(path);
  const lock = new Sqlite(path, 0);
  try {
    // A journal on disk would outlive a crash.
    lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    lock.close();
    throw error;
  }
}

function isLocked(path: string): boolean {
  try {
    takeLock(path).close();
    return false;
  } catch (error) {
    if (isBusy(error)) return true;
    throw error;
  }
}
