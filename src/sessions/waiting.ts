// Waits are counted in timers and not read from a clock, so that a clock which jumps or stands still cannot stretch one.

const POLL_INTERVAL = 10;

export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** The work goes on after the time is up. Only the wait for it ends, with the error that `timedOut` gives. */
export async function withinTime<Result>(work: Promise<Result>, limit: number, timedOut: () => Error): Promise<Result> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const timeout = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(timedOut()), limit);
  });
  try {
    return await Promise.race([work, timeout]);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Waits until `isDone` holds, or for `limit` milliseconds. On Workers a request cannot await the work of another, so it
 * polls for the result. Before each pause it calls `beginWork`, and the end of any work that this gives cuts the pause short.
 */
export async function pollUntil(
  isDone: () => boolean,
  limit: number,
  beginWork?: () => Promise<unknown> | undefined,
): Promise<void> {
  let isOver = false;
  let wake = () => {};
  const polling = setInterval(() => wake(), POLL_INTERVAL);
  const deadline = setTimeout(() => {
    isOver = true;
  }, limit);
  try {
    while (!isDone() && !isOver) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        beginWork?.()?.then(() => wake());
      });
    }
  } finally {
    clearInterval(polling);
    clearTimeout(deadline);
  }
}
