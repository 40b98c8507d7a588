import { pollUntil } from "../auth/waiting.ts";
import { isSameToken } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import { type Defer, type Exchange, joined, type RawRequest, type Reply } from "../base/http.ts";
import type { Clock } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import { SECOND } from "../base/time.ts";
import { freshLocation } from "../s3/object.ts";
import type { ObjectStore } from "../storage/store.ts";
import { type Family, PROMETHEUS_TEXT, prometheusText, type Sample } from "./prometheus.ts";
import type { Server, ValidatorServer } from "./services.ts";

const PROBE_TIMEOUT = 2 * SECOND;
/** At most one probe starts in this interval. It is longer than the time-out, so probes do not overlap. */
const PROBE_INTERVAL = 3 * SECOND;

/** A bucket's id is all digits, so no bucket has this location. */
const LOCATION = freshLocation("ready");
const KEY = "probe";
/** Too large for the disk store to keep in its index, so that both the index and a file are written. */
const PROBE_BYTES = 33 * 1024;

interface Attempt {
  readonly startedAt: number;
  result?: "ready" | { readonly fault: unknown };
}

/** The readiness route is public, so the cause goes only to the log. */
export function notReady(cause: unknown): ServiceError {
  return new ServiceError("ServiceUnavailable", "The server is not ready. Its log says why.", { cause });
}

/** Returns the check behind `/-/ready`, which throws unless the server can serve requests. */
export function readinessCheck(server: Server): (defer: Defer) => Promise<void> {
  const probeDatabase = () => (server.kind === "issuer" ? server.db.changes.revision() : undefined);
  const probe = sharedProbe(() => Promise.all([probeDatabase(), probeStore(server.store)]), server.now);
  return async (defer) => {
    if (server.stopping?.aborted) throw notReady("it is stopping");
    try {
      if (server.kind === "validator") await checkLink(server, defer);
      await probe(defer);
    } catch (cause) {
      throw notReady(cause);
    }
  };
}

/**
 * A validator needs its issuer to become ready. After that it stays ready in an outage, as long as it accepts sessions.
 */
async function checkLink({ feed, storeCheck }: ValidatorServer, defer: Defer): Promise<void> {
  if (!(await feed.hasBeenRead(defer))) throw new Error("it has not yet read its issuer's change feed");
  storeCheck.refuseIfDifferent();
  if (!storeCheck.hasPassed) throw new Error("it has not yet found its issuer's mark in the store");
}

/** Returns a check that throws unless a recent probe succeeded in time. Concurrent callers share one probe. */
function sharedProbe(probe: () => Promise<unknown>, now: Clock): (defer: Defer) => Promise<void> {
  let latest: Attempt | undefined;

  function begin(defer: Defer): Attempt {
    const attempt: Attempt = { startedAt: now() };
    defer(async () => {
      const result = await probe().then(
        () => "ready" as const,
        (fault) => ({ fault }),
      );
      attempt.result ??= result;
    });
    return attempt;
  }

  return async (defer) => {
    if (!latest || Math.abs(now() - latest.startedAt) >= PROBE_INTERVAL) latest = begin(defer);
    const attempt = latest;
    await pollUntil(() => attempt.result !== undefined, PROBE_TIMEOUT);
    attempt.result ??= { fault: new Error("the database or the store did not answer in time") };
    if (attempt.result !== "ready") throw attempt.result.fault;
  };
}

/** A disk can fill up or turn read-only, so it is written to. The other stores charge for calls, and are only read. */
async function probeStore(store: ObjectStore): Promise<void> {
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

/** `GET /-/metrics` */
export async function serveMetrics({ request, defer }: Exchange, services: Server): Promise<Reply> {
  checkToken(request, services.metricsTokens);
  // An idle Worker does not read the feed. Refresh it first, to report the age that a real request would see.
  await services.feed.refreshIfStale(defer);
  const body = prometheusText([...services.metrics.families(), ...gauges(services)]);
  return { status: 200, headers: { "content-type": PROMETHEUS_TEXT, "cache-control": "no-store" }, body };
}

function checkToken({ headers }: RawRequest, tokens: readonly Secret[]): void {
  const offered = /^bearer +(\S+)$/i.exec(headers.get("authorization") ?? "")?.[1] ?? "";
  const matches = tokens.filter((token) => isSameToken(token, offered));
  if (matches.length > 0) return;
  throw new ServiceError("Unauthorized", "Send BUCKETPASS_METRICS_TOKEN, or an issuer's admin token, as Bearer.", {
    headers: { "www-authenticate": 'Bearer realm="bucketpass"' },
  });
}

function gauges({ feed, inFlight, memoryUsage }: Server): Family[] {
  const { age, isUnreachable } = feed.status();
  const byLane = (read: "count" | "limit") =>
    Object.entries(inFlight).map(([lane, requests]) => ({ labels: { lane }, value: requests[read] }));
  const all = [
    gauge("requests_in_flight", "Requests whose reply has not left yet.", byLane("count")),
    gauge("requests_in_flight_limit", "At this many, more are refused.", byLane("limit")),
    gauge("change_feed_age_seconds", "How long a revocation may have gone unnoticed.", [{ value: age / SECOND }]),
    gauge("change_feed_reachable", "1 if the last refresh succeeded, else 0.", [{ value: Number(!isUnreachable) }]),
  ];
  if (!memoryUsage) return all;

  const { rss, heapUsed, external } = memoryUsage();
  return [
    ...all,
    gauge("process_resident_memory_bytes", "All the memory that the process occupies.", [{ value: rss }]),
    gauge("process_heap_used_bytes", "Memory in JavaScript objects.", [{ value: heapUsed }]),
    gauge("process_external_memory_bytes", "Memory in buffers, outside the heap.", [{ value: external }]),
  ];
}

function gauge(name: string, help: string, samples: readonly Sample[]): Family {
  return { name: `bucketpass_${name}`, type: "gauge", help, samples };
}
