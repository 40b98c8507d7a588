import { claimedKeyIdOf, claimedTargetOf, noteCaller } from "../auth/audit.ts";
import { ExpiredSession } from "../auth/authenticate.ts";
import { asServiceError, isOurFault, type ServiceError } from "../base/errors.ts";
import type { Exchange, RawRequest, Reply } from "../base/http.ts";
import { describeError, type Log, type LogFields } from "../base/log.ts";
import { maskCredentials } from "../base/mask.ts";
import type { Secret } from "../base/secret.ts";
import { checkHost, checkRelayedHost } from "../s3/hosts.ts";
import type { Metrics, OwnOperation } from "./metrics.ts";

/** Room for any key or prefix. Anyone can send a request, and log collectors cut or drop very long lines. */
const MAX_FIELD_LENGTH = 1024;

/** One of the server's faces: S3, a wire form of the admin API, or the link to its validators. */
export interface Surface {
  /** The audit event of its requests, unless `serve` sets `audit.event`. */
  readonly event: "request" | "admin" | "validator";
  /** What all its requests count as in the metrics. Those of S3 and STS count by their operations. */
  readonly countsAs?: OwnOperation;
  errorReply(error: ServiceError, requestId: string): Reply;
}

export interface AuditSettings {
  readonly log: Log;
  readonly metrics: Metrics;
  readonly auditsDataRequests: boolean;
  readonly domains: readonly string[];
  /** The server's bare hosts, if the settings name them. */
  readonly hosts: readonly string[] | undefined;
  /** Set for a relayed request, whose `domains` are its validator's. */
  readonly issuerDomains?: readonly string[];
  /** The metrics token and the admin token, as far as the server has them. They are masked in the log. */
  readonly metricsTokens: readonly Secret[];
}

/**
 * Runs a request to its answer. Whatever happens, that has a request id and what `serve` has put in `headers`, and the
 * metrics and the audit log have had their say.
 */
export async function answer(
  exchange: Exchange,
  surface: Surface,
  settings: AuditSettings,
  serve: (audit: LogFields, headers: Record<string, string>) => Promise<Reply>,
): Promise<Response> {
  const { log, metrics, auditsDataRequests, domains, metricsTokens } = settings;
  const startedAt = performance.now();
  const { request, requestId } = exchange;
  const audit: LogFields = {
    event: surface.event,
    request_id: requestId,
    source: request.sourceIp,
    method: request.method,
  };
  const headers: Record<string, string> = {};
  let reply: Reply;
  let error: ServiceError | undefined;
  try {
    if (!answersOnAnyHost(surface)) checkHostOf(request, settings);
    reply = await serve(audit, headers);
  } catch (thrown) {
    error = asServiceError(thrown);
    reply = surface.errorReply(error, requestId);
  }

  metrics.countRequest(surface.countsAs, audit, error, performance.now() - startedAt);
  if (isAudited(audit, request.method, error, auditsDataRequests)) {
    if (error) completeRefusal(audit, request, error, domains);
    audit.status = reply.status;
    // What became of a relayed request is in the issuer's line, under the same request id.
    const outcome = audit.relayed && !error ? { outcome: "relayed" } : outcomeOf(error);
    log(String(audit.event), maskCredentials(shortened(Object.assign(audit, outcome)), metricsTokens));
  }
  return exchange.respond(withCommonHeaders(reply, requestId, headers));
}

/** Probes, scrapers and validators come by whatever address reaches the server, and sign no host. */
function answersOnAnyHost({ countsAs }: Surface): boolean {
  return countsAs === "Status" || countsAs === "ValidatorCall";
}

function checkHostOf({ headers }: RawRequest, { domains, hosts, issuerDomains }: AuditSettings): void {
  const host = headers.get("host");
  if (issuerDomains) checkRelayedHost(host, { domains: issuerDomains, hosts }, domains);
  else checkHost(host, { domains, hosts });
}

export function withCommonHeaders(reply: Reply, requestId: string, more?: Record<string, string>): Reply {
  // On Node 20, adding to the result of a spread costs several times as much as this.
  const headers: Record<string, string> = Object.assign({}, reply.headers, more);
  headers["x-amz-request-id"] = requestId;
  // An object is served with the type that its writer chose. These keep stored HTML from running as our origin.
  headers["content-security-policy"] = "sandbox";
  headers["x-content-type-options"] = "nosniff";
  return { status: reply.status, headers, body: reply.body };
}

function isAudited(
  { event }: LogFields,
  method: string,
  error: ServiceError | undefined,
  dataRequests: boolean,
): boolean {
  if (event === "session") return true;
  if (event === "validator") return error !== undefined;
  if (event === "admin") return error !== undefined || (method !== "GET" && method !== "HEAD");
  // Looking for a key that is not there is how clients test for one, and no refusal.
  return dataRequests || (error !== undefined && error.code !== "NoSuchKey");
}

/** A refusal can come before `serve` has noted anything. What it has noted stands. */
function completeRefusal(audit: LogFields, request: RawRequest, error: ServiceError, domains: readonly string[]): void {
  if (error instanceof ExpiredSession) noteCaller(audit, error.caller);
  audit.key_id ??= claimedKeyIdOf(request);
  if (audit.event === "admin" || audit.event === "validator") return;

  const { event = audit.event, ...requested } = claimedTargetOf(request, domains);
  audit.event = event;
  for (const [name, value] of Object.entries(requested)) audit[name] ??= value;
}

function shortened(fields: LogFields): LogFields {
  for (const name in fields) {
    const value = fields[name];
    if (typeof value !== "string" || value.length <= MAX_FIELD_LENGTH) continue;
    fields[name] = `${value.slice(0, MAX_FIELD_LENGTH).toWellFormed()}…`;
  }
  return fields;
}

export function outcomeOf(error: ServiceError | undefined): LogFields {
  if (!error) return { outcome: "ok" };
  return { outcome: isOurFault(error) ? "failed" : "refused", code: error.code, reason: describeError(error) };
}
