import { LRUCache } from "lru-cache";

/** Anyone can send text, and a result can be many times its size, so the results for longer text are not cached. */
const MAX_CACHED_LENGTH = 512;

/** Copies a string that is to be kept for long. In V8, a substring keeps all of the original string in memory. */
export function detached<Value extends string | number>(value: Value): Value {
  return typeof value === "string" ? structuredClone(value) : value;
}

/**
 * Caches the results of a pure function for its `max` most recent inputs. A call that throws is not cached. Callers
 * share a result, so none may change it. Use it only where it saves 3% of a request (docs/performance.md).
 */
export function memoize<Input extends string | number, Result extends NonNullable<unknown>>(
  max: number,
  compute: (input: Input) => Result,
): (input: Input) => Result {
  const results = new LRUCache<Input, Result>({ max });
  return (input) => {
    if (typeof input === "string" && input.length > MAX_CACHED_LENGTH) return compute(input);
    let result = results.get(input);
    if (result === undefined) {
      const key = detached(input);
      result = compute(key);
      results.set(key, result);
    }
    return result;
  };
}
