import { Hono } from "hono";
import { NATIVE_API } from "../admin/native/api.ts";
import { describeNativeApi } from "../admin/native/openapi.ts";
import { ONTAP_API } from "../admin/ontap/api.ts";
import { OTC_API } from "../admin/otc/api.ts";
import { jsonReply, type WireForm } from "../admin/route.ts";
import { type Match, serveAdmin } from "../admin/serve.ts";
import { ServiceError } from "../base/errors.ts";
import type { Exchange, RawRequest } from "../base/http.ts";
import { splitOnce } from "../base/target.ts";
import { crossOriginHeaders, servePreflight } from "../gateway/cors.ts";
import { serveS3 } from "../gateway/gateway.ts";
import { bucketOfHost } from "../s3/address.ts";
import { RESERVED_SEGMENTS } from "../s3/names.ts";
import { s3ErrorReply } from "../s3/xml.ts";
import { answer, type Surface, withCommonHeaders } from "./answer.ts";
import { mountIssuerRoutes } from "./issuer-routes.ts";
import type { Services } from "./services.ts";

export type App = Hono<{ Bindings: Exchange }>;

export const WIRE_FORMS: readonly WireForm[] = [NATIVE_API, OTC_API, ONTAP_API];

/** The path under which the router sees every S3 request. The gateway reads the real one from the raw request. */
const S3_ROUTE = "/s3";
const S3: Surface = { event: "request", errorReply: s3ErrorReply };
const STATUS: Surface = { event: "admin", errorReply: NATIVE_API.errorReply };

let description: object | undefined;

/** Made at its first use, so that a Worker's start does not pay for it. */
function openApi(): object {
  description ??= describeNativeApi();
  return description;
}

export function createApp(services: Services): App {
  const app: App = new Hono({
    getPath: (_request, options) => (options?.env ? routingPath(options.env.request, services.domains) : S3_ROUTE),
  });

  app.all(S3_ROUTE, ({ env }) => answerS3(env, services));

  app.get("/-/health", ({ env }) => env.respond(withCommonHeaders(jsonReply(200, { status: "ok" }), env.requestId)));
  app.get("/-/ready", ({ env }) =>
    answer(env, STATUS, services, async () => {
      await services.directory.changes.revision();
      return jsonReply(200, { status: "ready" });
    }),
  );
  app.get("/-/openapi.json", ({ env }) => answer(env, STATUS, services, async () => jsonReply(200, openApi())));

  for (const form of WIRE_FORMS) mountAdmin(app, form, services);
  mountIssuerRoutes(app, services);

  app.notFound(({ env }) =>
    answer(env, STATUS, services, () => Promise.reject(new ServiceError("NoSuchRoute", "There is no such route."))),
  );
  return app;
}

/** CORS belongs to buckets, so no other route has it. */
function answerS3(exchange: Exchange, services: Services): Promise<Response> {
  return answer(exchange, S3, services, async (audit, headers) => {
    if (exchange.request.method === "OPTIONS") return servePreflight(exchange, services, audit);
    const origin = exchange.request.headers.get("origin");
    if (origin) Object.assign(headers, await crossOriginHeaders(exchange, origin, services));
    return serveS3(exchange, services, audit);
  });
}

function mountAdmin(app: App, { root, routes, errorReply }: WireForm, services: Services): void {
  const serve = (exchange: Exchange, match: Match | undefined) =>
    answer(exchange, { event: "admin", errorReply }, services, (audit) => serveAdmin(exchange, match, services, audit));

  for (const route of routes) {
    app.on(route.method, route.path, ({ env, req }) => serve(env, { route, params: req.param() }));
  }
  app.all(`${root}/*`, ({ env }) => serve(env, undefined));
}

/** The server's own routes exist on the bare host only. On a bucket's host, `/v1/s3/users` is just a key. */
function routingPath({ target, headers }: RawRequest, domains: readonly string[]): string {
  const [path] = splitOnce(target, "?");
  const [segment] = splitOnce(path.slice(1), "/");
  const isOwn = RESERVED_SEGMENTS.has(segment) && bucketOfHost(headers.get("host"), domains) === undefined;
  return isOwn ? path.replace(/\/$/, "") : S3_ROUTE;
}
