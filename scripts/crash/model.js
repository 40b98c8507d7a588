import { isDeepStrictEqual } from "node:util";

/**
 * What one object or one key slot must hold. Only one write to it is in flight at a time, so after a kill it has exactly
 * two right states: the last acknowledged one, and the one that the cut-off write would make.
 *
 * A subject has a `name`, an `initial` state, and:
 * - `plan(state, random)`, which gives the next write as `{ kind, after, send(client), andThen?(client) }`
 * - `expected(state)` and `observe(client, states)`, which give what a client should see and what it does see
 * - `readObject(client)`, if it is an object
 */
export class Model {
  #subject;
  #state;
  #inFlight;
  /** For each read in progress, the states that it may see. */
  #reads = new Set();

  constructor(subject) {
    this.#subject = subject;
    this.#state = subject.initial;
  }

  async write(client, random, { onBegin, onAnswer }) {
    const write = this.#subject.plan(this.#state, random);
    this.#inFlight = write;
    for (const states of this.#reads) states.push(write.after);
    onBegin(write.kind);
    await write.send(client);
    this.#state = write.after;
    this.#inFlight = undefined;
    onAnswer(write.kind);
    await write.andThen?.(client);
  }

  /** Reads the object while it is being written. It must be one whole version, and no older than the read. */
  async read(client) {
    const states = this.#possibleStates();
    this.#reads.add(states);
    try {
      await this.#readOneOf(client, states);
    } finally {
      this.#reads.delete(states);
    }
  }

  /**
   * Gives a check for a copy that is made from now on: its object must be one whole version, and no older than this
   * call. `end` stops collecting the versions that it may be.
   */
  expectCopy() {
    const states = this.#possibleStates();
    this.#reads.add(states);
    return { end: () => this.#reads.delete(states), check: (client) => this.#readOneOf(client, states) };
  }

  /** Call after a recovery. Takes on the outcome of a write that was cut off. */
  async check(client, tally) {
    const states = this.#possibleStates();
    const seen = await this.#subject.observe(client, states);
    const allowed = states.map((state) => this.#subject.expected(state));
    const match = allowed.findIndex((view) => isDeepStrictEqual(view, seen));
    if (match < 0) throw this.#mismatch(seen, allowed);
    if (this.#inFlight) tally.cutOff(this.#inFlight.kind, match === 1);
    this.#state = states[match];
    this.#inFlight = undefined;
  }

  async #readOneOf(client, states) {
    const seen = await this.#subject.readObject(client);
    const allowed = states.map((state) => this.#subject.expected(state).object);
    if (!allowed.includes(seen)) throw this.#mismatch(seen, allowed);
  }

  #possibleStates() {
    return this.#inFlight ? [this.#state, this.#inFlight.after] : [this.#state];
  }

  #mismatch(seen, allowed) {
    const wanted = allowed.map((view) => JSON.stringify(view)).join(" or ");
    return new Error(`${this.#subject.name} is ${JSON.stringify(seen)}, but must be ${wanted}`);
  }
}
