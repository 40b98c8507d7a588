import type { Exchange, Reply } from "../base/http.ts";
import type { LogFields } from "../base/log.ts";
import { type CorsServices, crossOriginHeaders, servePreflight } from "../gateway/cors.ts";
import { s3ErrorReply } from "../s3/xml.ts";
import { type AuditSettings, answer, type Surface } from "./answer.ts";

export const S3: Surface = { event: "request", errorReply: s3ErrorReply };

/** CORS belongs to buckets, so no other route has it. */
export function answerS3(
  exchange: Exchange,
  services: CorsServices & AuditSettings,
  serve: (audit: LogFields) => Promise<Reply>,
): Promise<Response> {
  return answer(exchange, S3, services, async (audit, headers) => {
    if (exchange.request.method === "OPTIONS") return servePreflight(exchange, services, audit);
    const origin = exchange.request.headers.get("origin");
    if (origin) Object.assign(headers, await crossOriginHeaders(exchange, origin, services));
    return serve(audit);
  });
}
