import { LRUCache } from "lru-cache";

/**
 * Remembers the results of a pure function for the inputs that came last. It is for parsing text that most requests
 * repeat; a call that throws is not remembered. Callers share a result, so none may change it.
 */
export function remembering<Input extends string | number, Result extends NonNullable<unknown>>(
  max: number,
  compute: (input: Input) => Result,
): (input: Input) => Result {
  const results = new LRUCache<Input, Result>({ max });
  return (input) => {
    let result = results.get(input);
    if (result === undefined) {
      result = compute(input);
      results.set(input, result);
    }
    return result;
  };
}
