import { setTimeout as sleep } from "node:timers/promises";

/** Only a test that fails waits this long, so it can be generous to a loaded machine. */
const PATIENCE_MS = 50_000;
const POLL_MS = 20;

/** Asks until the answer is truthy, and gives that answer. */
export async function waitFor(what, ask) {
  const deadline = Date.now() + PATIENCE_MS;
  while (Date.now() < deadline) {
    const answer = await ask();
    if (answer) return answer;
    await sleep(POLL_MS);
  }
  throw new Error(`Gave up waiting for ${what}.`);
}

/** Waits until the clock, which the server shares, has passed this date. */
export function waitUntil(date) {
  return waitFor(date.toISOString(), () => Date.now() > date.getTime());
}
