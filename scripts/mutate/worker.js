// Vitest ends its worker after each run, and a new one spends longer loading packages than a mutant's tests take.
// This pool keeps the process, with its packages. reload.js sees to it that all of our own modules are loaded anew.
import { ForksPoolWorker } from "vitest/node";

class KeptWorker extends ForksPoolWorker {
  #isStarted = false;
  #listeners = [];

  async start() {
    if (!this.#isStarted) await super.start();
    this.#isStarted = true;
  }

  on(event, listener) {
    this.#listeners.push([event, listener]);
    super.on(event, listener);
  }

  /** The request to stop would leave the process deaf, so it is answered here. */
  send(message) {
    if (message.type !== "stop") return super.send(message);
    this.fork.emit("message", { __vitest_worker_response__: true, type: "stopped" });
  }

  async stop() {
    for (const [event, listener] of this.#listeners.splice(0)) this.off(event, listener);
  }

  end() {
    this.fork.kill("SIGKILL");
  }
}

export function keptWorkerPool() {
  let worker;
  return {
    name: "forks-kept",
    createPoolWorker: (options) => (worker ??= new KeptWorker(options)),
    /** The next run gets a new process. */
    endWorker() {
      worker?.end();
      worker = undefined;
    },
  };
}
