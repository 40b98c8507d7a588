import { Hono } from "hono";
import { NATIVE_API } from "../admin/native/api.ts";
import { jsonReply } from "../admin/route.ts";
import { ServiceError } from "../base/errors.ts";
import type { Exchange, RawRequest, Reply } from "../base/http.ts";
import { splitOnce } from "../base/target.ts";
import { bucketOfHost } from "../s3/address.ts";
import { RESERVED_SEGMENTS } from "../s3/names.ts";
import { isStsRequest } from "../sts/query.ts";
import { admit, awsClaim, OPEN_ROUTE } from "./admission.ts";
import { type AuditSettings, answer, type Surface, withCommonHeaders } from "./answer.ts";
import { STS } from "./answer-aws.ts";
import { S3 } from "./answer-s3.ts";
import type { Oversight } from "./oversight.ts";
import { notReady } from "./readiness.ts";
import { type ScrapeServices, serveMetrics } from "./scrape.ts";

export type App = Hono<{ Bindings: Exchange }>;

const STATUS: Surface = { event: "admin", countsAs: "Status", errorReply: NATIVE_API.errorReply };

/** The path under which the router sees every S3 and STS request. The real one is read from the raw request. */
const AWS_ROUTE = "/aws";

interface Routes {
  aws(exchange: Exchange): Promise<Response>;
  /** Throws unless the server can do its work. */
  checkReady(exchange: Exchange): Promise<unknown>;
  readonly noSuchRoute: string;
}

/** What an issuer and a validator both have. */
export function createRouter(services: AuditSettings & ScrapeServices, { aws, checkReady, noSuchRoute }: Routes): App {
  const app: App = new Hono({
    getPath: (_request, options) => (options?.env ? routingPath(options.env.request, services.domains) : AWS_ROUTE),
  });

  app.all(AWS_ROUTE, ({ env }) => {
    const claim = awsClaim(env.request, services.domains);
    return admit(env, claim, isStsRequest(env.request, services.domains) ? STS : S3, services, aws);
  });
  // These answer however full the server is. The first does so at once, and so needs no place.
  app.get("/-/health", ({ env }) => env.respond(withCommonHeaders(jsonReply(200, { status: "ok" }), env.requestId)));
  app.get("/-/ready", ({ env }) =>
    serveOpenRoute(env, services, async (exchange) => {
      if (services.stopping?.aborted) throw notReady("it is stopping");
      await checkReady(exchange).catch((cause) => Promise.reject(notReady(cause)));
      return jsonReply(200, { status: "ready" });
    }),
  );
  app.get("/-/metrics", ({ env }) => serveOpenRoute(env, services, (exchange) => serveMetrics(exchange, services)));
  app.notFound(({ env }) =>
    serveOpenRoute(env, services, () => Promise.reject(new ServiceError("NoSuchRoute", noSuchRoute))),
  );
  return app;
}

/** A route that anyone may call counts among the anonymous requests, so a reply that is not read can be cut off. */
export function serveOpenRoute(
  arrived: Exchange,
  services: AuditSettings & Oversight,
  serve: (exchange: Exchange) => Promise<Reply>,
): Promise<Response> {
  return admit(arrived, OPEN_ROUTE, STATUS, services, (exchange) =>
    answer(exchange, STATUS, services, () => serve(exchange)),
  );
}

/** The server's own routes exist on the bare host only. On a bucket's host, `/v1/s3/users` is just a key. */
function routingPath({ target, headers }: RawRequest, domains: readonly string[]): string {
  const [path] = splitOnce(target, "?");
  const [segment] = splitOnce(path.slice(1), "/");
  const isOwn = RESERVED_SEGMENTS.has(segment) && bucketOfHost(headers.get("host"), domains) === undefined;
  return isOwn ? path.replace(/\/$/, "") : AWS_ROUTE;
}
