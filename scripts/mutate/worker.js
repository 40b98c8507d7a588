// Vitest ends its worker after each run, and a new one spends longer loading packages than a mutant's tests take.
// This pool keeps the process, with its packages. reload.js sees to it that all of our own modules are loaded anew.
import { ForksPoolWorker } from "vitest/node";

class KeptWorker extends ForksPoolWorker {
  #isStarted = false;
  #listeners = [];
  /** Still true after a run that Vitest has given up on. Its late results must not reach the next run. */
  isBusy = false;

  async start() {
    if (this.#isStarted) return;
    this.#isStarted = true;
    await super.start();
    this.fork.on("message", ({ type }) => {
      if (type === "testfileFinished") this.isBusy = false;
    });
  }

  on(event, listener) {
    this.#listeners.push([event, listener]);
    super.on(event, listener);
  }

  /** The request to stop would leave the process deaf, so it is answered here. */
  send(message) {
    if (message.type === "run") this.isBusy = true;
    if (message.type !== "stop") return super.send(message);
    this.fork.emit("message", { __vitest_worker_response__: true, type: "stopped" });
  }

  async stop() {
    for (const [event, listener] of this.#listeners.splice(0)) this.off(event, listener);
  }

  end() {
    this.fork.kill();
  }
}

export function keptWorkerPool() {
  let worker;

  /** The next run gets a new process. */
  function endWorker() {
    worker?.end();
    worker = undefined;
  }

  function createPoolWorker(options) {
    if (worker?.isBusy) endWorker();
    worker ??= new KeptWorker(options);
    return worker;
  }

  return { name: "forks-kept", createPoolWorker, endWorker };
}
