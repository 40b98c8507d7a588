import { HOUR } from "../base/time.ts";

export type OnClose = (cleanUp: () => unknown) => void;

/** Runs `open`, and gives its result with a way to clean up, in reverse order. If it fails, that happens at once. */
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
    // Why it could not be opened matters more than a fault in clearing up.
    await close().catch(() => {});
    throw error;
  }
}

/** Throws the first fault, but only at the end: a file that cannot be removed must not keep requests from draining. */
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

/** Runs a task that never throws: now, and an hour after each run. Gives a way to stop, which waits for a run to end. */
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
