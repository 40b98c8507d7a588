import { pollUntil } from "../auth/waiting.ts";
import { ServiceError } from "../base/errors.ts";
import { type Defer, joined } from "../base/http.ts";
import type { Clock } from "../base/log.ts";
import { SECOND } from "../base/time.ts";
import { freshLocation } from "../s3/object.ts";
import type { ObjectStore } from "../storage/store.ts";

const PROBE_TIMEOUT = 2 * SECOND;
/** However many ask, one probe begins in this time. It is longer than the time-out, so probes do not overlap. */
const PROBE_INTERVAL = 3 * SECOND;

/** A bucket's id is all digits, so no bucket has this location. */
const LOCATION = freshLocation("ready");
const KEY = "probe";
/** Too large for the disk store to keep in its index, so that both the index and a file are written. */
const PROBE_BYTES = 33 * 1024;

interface Attempt {
  readonly startedAt: number;
  finding?: "ready" | { readonly fault: unknown };
}

/** Anyone may ask, so the cause goes to the log alone. */
export function notReady(cause: unknown): ServiceError {
  return new ServiceError("ServiceUnavailable", "The server is not ready. Its log says why.", { cause });
}

/** Gives a check that throws unless a recent probe has succeeded in time. */
export function sharedProbe(probe: () => Promise<unknown>, now: Clock): (defer: Defer) => Promise<void> {
  let latest: Attempt | undefined;

  function begin(defer: Defer): Attempt {
    const attempt: Attempt = { startedAt: now() };
    defer(async () => {
      const finding = await probe().then(
        () => "ready" as const,
        (fault) => ({ fault }),
      );
      attempt.finding ??= finding;
    });
    return attempt;
  }

  return async (defer) => {
    if (!latest || Math.abs(now() - latest.startedAt) >= PROBE_INTERVAL) latest = begin(defer);
    const attempt = latest;
    await pollUntil(() => attempt.finding !== undefined, PROBE_TIMEOUT);
    attempt.finding ??= { fault: new Error("the database or the store did not answer in time") };
    if (attempt.finding !== "ready") throw attempt.finding.fault;
  };
}

/** A disk can fill up or turn read-only, so it is written to. The other stores charge for calls, and are only read. */
export async function probeStore(store: ObjectStore): Promise<void> {
  if (store.name === "disk") {
    const body = { size: PROBE_BYTES, chunks: joined(new Uint8Array(PROBE_BYTES)), checksum: () => undefined };
    await store.put(LOCATION, KEY, body, { headers: {} });
    await store.delete(LOCATION, KEY);
  } else if (store.name === "upstream") {
    // The answer to a HEAD would not tell a missing bucket from a missing key.
    await store.list(LOCATION, { prefix: "", delimiter: "", limit: 1 });
  } else {
    await store.head(LOCATION, KEY);
  }
}
