import { waitFor } from "./wait.js";

/** Bounds the load of a test that hangs. */
const MAX_ROUNDS = 20_000;

/**
 * Runs `round` over and over, one at a time. `goesOn()` waits for rounds that begin after it is called, and `stop()`
 * for the last one. Both throw what a round has thrown.
 */
export function startTraffic(round) {
  let rounds = 0;
  let running = true;
  let failure;

  async function run() {
    while (running && rounds < MAX_ROUNDS) await round(rounds++);
  }
  const ended = run().catch((error) => {
    failure = error;
  });

  return {
    async goesOn() {
      const target = rounds + 3;
      await waitFor("more traffic", () => failure || rounds >= target);
      if (failure) throw failure;
    },
    async stop() {
      running = false;
      await ended;
      if (failure) throw failure;
    },
  };
}
