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
    // Restore the timeout for reads, which can also be blocked briefly while another process recovers the write-ahead
    // log.
    connection.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
  }
}

/**
 * Queues one connection's writes, in order, until SQLite's write lock is free. SQLite's own busy timeout would block
 * the main thread, and stall all other requests although reads need no lock.
 */
export class WriteQueue {
  #last: Promise<unknown> = Promise.resolve();

  /**
   * `write` is a whole transaction that starts with `beginWithoutWaiting`. Time in the queue counts toward the timeout.
   */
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

/** Whether the error, or one of its causes, says that another connection holds the lock. */
export function isBusy(error: unknown): boolean {
  return systemCode(error).startsWith("SQLITE_BUSY") || (error instanceof Error && isBusy(error.cause));
}

/**
 * Lets all callers in one turn of Node's event loop share a single read. The read starts after the last of them has
 * called, so none of them gets a stale result.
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
