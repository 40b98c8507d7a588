import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { systemCode } from "../base/errors.ts";

/** How long a statement waits for another process's lock. */
export const BUSY_TIMEOUT_MS = 2000;
const LONGEST_PAUSE_MS = 16;

/** Begins a write, or throws `SQLITE_BUSY` at once. */
export function beginWithoutWaiting(connection: { exec(script: string): unknown }): void {
  try {
    connection.exec("PRAGMA busy_timeout = 0; BEGIN IMMEDIATE");
  } finally {
    // A read can meet a lock too, for the moment in which another process recovers the write-ahead log.
    connection.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
  }
}

/**
 * Lets one connection's writes wait for SQLite's write lock, in order. SQLite would wait on the main thread and so
 * stall every other request, although reads need no lock.
 */
export class WriteQueue {
  #last: Promise<unknown> = Promise.resolve();

  /** `write` is a whole transaction that starts with `beginWithoutWaiting`. Its time in the queue counts as waiting. */
  run<Result>(write: () => Result): Promise<Result> {
    const deadline = performance.now() + BUSY_TIMEOUT_MS;
    const turn = this.#last.then(() => repeatWhileLocked(write, deadline));
    this.#last = turn.catch(() => undefined);
    return turn;
  }
}

async function repeatWhileLocked<Result>(write: () => Result, deadline: number): Promise<Result> {
  for (let pause = 1; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    try {
      return write();
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error;
    }
    await sleep(pause);
  }
}

/** Whether another connection holds the lock. It takes SQLite's own error, or a refusal that was made of it. */
export function isBusy(error: unknown): boolean {
  return systemCode(error).startsWith("SQLITE_BUSY") || (error instanceof Error && isBusy(error.cause));
}

/**
 * Lets all who ask in one turn of Node's event loop share one read. The read begins after the last of them has asked, so
 * its result is stale for none.
 */
export function oncePerTurn<Result>(read: () => Result): () => Promise<Result> {
  let shared: Promise<Result> | undefined;
  return () => {
    shared ??= nextTurn().then(() => {
      shared = undefined;
      return read();
    });
    return shared;
  };
}
