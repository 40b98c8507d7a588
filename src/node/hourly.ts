import { HOUR } from "../base/time.ts";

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
