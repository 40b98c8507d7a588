import type { AuditRecord } from "../auth/audit.ts";
import { note } from "../auth/audit.ts";
import type { Services } from "../auth/services.ts";
import { ServiceError } from "../base/errors.ts";
import type { Exchange, Reply } from "../base/http.ts";
import { claimedBucket } from "../s3/address.ts";
import type { CorsRule } from "../s3/cors.ts";
import { corsHeaders } from "../s3/cors.ts";

/** Refusals carry this header too, so that a cache never serves one origin's response to another. */
const VARY = { vary: "Origin, Access-Control-Request-Headers, Access-Control-Request-Method" };

/** A preflight has no credentials, so a bucket without CORS rules must respond exactly as a missing bucket does. */
export async function servePreflight(exchange: Exchange, services: Services, audit: AuditRecord): Promise<Reply> {
  const { headers } = exchange.request;
  const origin = headers.get("origin");
  note(audit, { operation: "Preflight", origin });
  if (!origin) throw new ServiceError("InvalidRequest", "An OPTIONS request needs the header Origin.");

  const rules = await rulesOf(exchange, services);
  if (!rules) throw forbidden("CORS is not enabled for this bucket.");
  const method = headers.get("access-control-request-method") ?? "";
  const allowing = corsHeaders(rules, { origin, method, headers: headers.get("access-control-request-headers") });
  if (!allowing) throw forbidden("No CORS rule of the bucket allows this origin, with this method and these headers.");
  return { status: 200, headers: { ...allowing, ...VARY } };
}

/** The CORS headers that let a page read the response, even an error. CORS never decides whether the request runs. */
export async function crossOriginHeaders(
  exchange: Exchange,
  origin: string,
  services: Services,
): Promise<Record<string, string>> {
  const rules = await rulesOf(exchange, services).catch(noRulesInOutage);
  return { ...corsHeaders(rules ?? [], { origin, method: exchange.request.method }), ...VARY };
}

async function rulesOf({ request, defer }: Exchange, services: Services): Promise<readonly CorsRule[] | undefined> {
  const name = claimedBucket(request, services.domains);
  return name === undefined ? undefined : services.authority.corsRules(name, defer);
}

/** Sessions keep working while the database or the issuer is down, and an Origin header must not change that. */
function noRulesInOutage(error: unknown): undefined {
  if (error instanceof ServiceError && error.code === "ServiceUnavailable") return undefined;
  throw error;
}

function forbidden(message: string): ServiceError {
  return new ServiceError("AccessForbidden", message, { headers: VARY });
}
