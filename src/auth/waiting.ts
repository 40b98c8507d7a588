// These waits use timers and never read a clock, so a clock that jumps or stands still cannot make them longer.

const POLL_INTERVAL = 10;

export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/**
 * Returns whether `work` finished within `limit` milliseconds. A time-out ends only the wait, and the work continues.
 */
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
 * Waits until `isDone` returns true, or for `limit` milliseconds. It polls because on Workers a request cannot await
 * another request's promise. It calls `beginWork` before each pause, and if that returns a promise, the pause ends as
 * soon as the promise resolves.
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
