// Helpers for things that run until they are closed: ordered clean-up, and an hourly task.
import { HOUR } from "../base/time.ts";

export type OnClose = (cleanUp: () => unknown) => void;

/**
 * Runs `open`, and returns its result with a `close` function that runs the registered clean-ups in reverse order. If
 * `open` fails, they run at once.
 */
export async function closable<Opened>(open: (onClose: OnClose) => Promise<Opened>) {
  const cleanUps: (() => unknown)[] = [];
  let closing: Promise<void> | undefined;
  function close(): Promise<void> {
    closing ??= runAll(cleanUps.toReversed());
    return closing;
  }

  try {
    return { ...(await open((step) => cleanUps.push(step))), close };
  } catch (error) {
    // The error from opening matters more than an error from cleaning up.
    await close().catch(() => {});
    throw error;
  }
}

/**
 * Runs every step, and only then throws the first error. A file that cannot be removed must not keep requests from
 * draining.
 */
async function runAll(steps: readonly (() => unknown)[]): Promise<void> {
  const faults: unknown[] = [];
  for (const step of steps) {
    try {
      await step();
    } catch (error) {
      faults.push(error);
    }
  }
  if (faults.length > 0) throw faults[0];
}

/**
 * Runs a task now, and again an hour after each run ends. The task must not throw. Returns a function that stops the
 * schedule and waits for the current run.
 */
export function runHourly(task: (stopping: AbortSignal) => Promise<void>): () => Promise<void> {
  const stopping = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  let running: Promise<void>;

  function run(): void {
    running = task(stopping.signal).then(() => {
      timer = setTimeout(run, HOUR);
    });
  }

  run();
  return async () => {
    stopping.abort();
    await running;
    clearTimeout(timer);
  };
}
