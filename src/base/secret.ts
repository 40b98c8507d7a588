const PLACEHOLDER = "[secret]";

/** Holds a value that must not reach a log, an error or a listing: it prints and serializes as a placeholder. */
export class Secret<Value = string> {
  readonly #value: Value;

  constructor(value: Value) {
    this.#value = value;
  }

  reveal(): Value {
    return this.#value;
  }

  toString(): string {
    return PLACEHOLDER;
  }

  toJSON(): string {
    return PLACEHOLDER;
  }
}
