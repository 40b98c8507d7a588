import { LRUCache } from "lru-cache";

/**
 * Remembers the results of a pure function for the inputs that came last. It is for parsing text that most requests
 * repeat; a call that throws is not remembered. Callers share a result, so none may change it.
 */
export function remembering<Input extends string | number, Result extends NonNullable<unknown>>(
  max: number,
  compute: (input: Input) => Result,
): (input: Input) => Result {
  return through<Input, Result>(new LRUCache<Input, Result>({ max }), compute);
}

/** The same for a function of an object that never changes. A result lasts as long as its object does. */
export function rememberingFor<Input extends object, Result extends NonNullable<unknown>>(
  compute: (input: Input) => Result,
): (input: Input) => Result {
  return through(new WeakMap<Input, Result>(), compute);
}

function through<Input, Result>(
  results: { get(input: Input): Result | undefined; set(input: Input, result: Result): unknown },
  compute: (input: Input) => Result,
): (input: Input) => Result {
  return (input) => {
    let result = results.get(input);
    if (result === undefined) {
      result = compute(input);
      results.set(input, result);
    }
    return result;
  };
}
