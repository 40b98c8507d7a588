// Waits are counted in timers and not read from a clock, so that a clock which jumps or stands still cannot stretch one.

const POLL_INTERVAL = 10;

export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Gives false if the time is up first. The work goes on then, and only the wait for it ends. */
export async function endsWithin(work: Promise<unknown>, limit: number): Promise<boolean> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const timeout = new Promise<false>((resolve) => {
    timer = setTimeout(() => resolve(false), limit);
  });
  try {
    return await Promise.race([work.then(() => true), timeout]);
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
