import { setFlagsFromString } from "node:v8";

/**
 * When memory is plentiful, V8 lets the heap grow to four times its live data before it collects. Sessions pass through
 * the caches all day, so most of that heap would be evicted sessions. The setting is global, so call this only in a
 * process that we own.
 */
export function keepHeapSmall(): void {
  setFlagsFromString("--heap-growing-percent=30");
}
