import type { ChangeFeed } from "../auth/feed.ts";
import { isSameToken } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import type { Exchange, RawRequest, Reply } from "../base/http.ts";
import type { Secret } from "../base/secret.ts";
import { SECOND } from "../base/time.ts";
import type { Oversight } from "./oversight.ts";
import { type Family, PROMETHEUS_TEXT, prometheusText, type Sample } from "./prometheus.ts";

export type ScrapeServices = Oversight & { readonly feed: ChangeFeed };

/** `GET /-/metrics` */
export async function serveMetrics({ request, defer }: Exchange, services: ScrapeServices): Promise<Reply> {
  checkToken(request, services.metricsTokens);
  // An idle Worker's copy is old by design. What matters is the copy that a request would get.
  await services.feed.freshen(defer);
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

function gauges({ feed, inFlight, memoryUsage }: ScrapeServices): Family[] {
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
