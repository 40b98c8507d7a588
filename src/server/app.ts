import { carriesAdminToken } from "../admin/actor.ts";
import { NATIVE_API } from "../admin/native/api.ts";
import { describeNativeApi } from "../admin/native/openapi.ts";
import { ONTAP_API } from "../admin/ontap/api.ts";
import { OTC_API } from "../admin/otc/api.ts";
import { jsonReply, type WireForm } from "../admin/route.ts";
import { type Match, serveAdmin } from "../admin/serve.ts";
import type { Exchange } from "../base/http.ts";
import { admit, type Claim } from "./admission.ts";
import { answer, type Surface } from "./answer.ts";
import { answerAws } from "./answer-aws.ts";
import { mountIssuerRoutes } from "./issuer-routes.ts";
import { probeStore, sharedProbe } from "./readiness.ts";
import { type App, createRouter, serveOpenRoute } from "./router.ts";
import type { Services } from "./services.ts";

export type { App };

export const WIRE_FORMS: readonly WireForm[] = [NATIVE_API, OTC_API, ONTAP_API];

const WITH_ADMIN_TOKEN: Claim = { startsIn: "unproven", lane: "admin", isQuick: true };
const WITH_KEY: Claim = { startsIn: "unproven", lane: "control", isQuick: false };

let description: object | undefined;

/** Made at its first use, so that a Worker's start does not pay for it. */
function openApi(): object {
  description ??= describeNativeApi();
  return description;
}

export function createApp(services: Services): App {
  const { directory, store, now } = services;
  const probe = sharedProbe(() => Promise.all([directory.changes.revision(), probeStore(store)]), now);
  const app = createRouter(services, {
    aws: (exchange) => answerAws(exchange, services),
    checkReady: ({ defer }) => probe(defer),
    noSuchRoute: "There is no such route.",
  });
  app.get("/-/openapi.json", ({ env }) => serveOpenRoute(env, services, async () => jsonReply(200, openApi())));

  for (const form of WIRE_FORMS) mountAdmin(app, form, services);
  mountIssuerRoutes(app, services);
  return app;
}

function mountAdmin(app: App, { root, routes, errorReply }: WireForm, services: Services): void {
  const surface: Surface = { event: "admin", countsAs: "Admin", errorReply };
  const serve = (arrived: Exchange, match: Match | undefined) =>
    admit(
      arrived,
      carriesAdminToken(arrived.request, services.adminToken) ? WITH_ADMIN_TOKEN : WITH_KEY,
      surface,
      services,
      (exchange) => answer(exchange, surface, services, (audit) => serveAdmin(exchange, match, services, audit)),
    );

  for (const route of routes) {
    app.on(route.method, route.path, ({ env, req }) => serve(env, { route, params: req.param() }));
  }
  app.all(`${root}/*`, ({ env }) => serve(env, undefined));
}
