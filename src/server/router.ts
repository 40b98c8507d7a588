import { Hono } from "hono";
import { carriesAdminToken } from "../admin/actor.ts";
import { NATIVE_API } from "../admin/native/api.ts";
import { describeNativeApi } from "../admin/native/openapi.ts";
import { ONTAP_API } from "../admin/ontap/api.ts";
import { OTC_API } from "../admin/otc/api.ts";
import { type AdminApi, jsonReply } from "../admin/route.ts";
import { type Match, serveAdmin } from "../admin/serve.ts";
import { claimedKeyIdOf, claimedTargetOf } from "../auth/audit.ts";
import { ServiceError } from "../base/errors.ts";
import { type Exchange, joined, type RawRequest, type Reply } from "../base/http.ts";
import type { Log, LogFields } from "../base/log.ts";
import { splitOnce } from "../base/target.ts";
import { openEnvelope, type Relayed } from "../relay/envelope.ts";
import { bucketFacts, feedPage, reviewSession } from "../relay/issuer-calls.ts";
import { BodyReader, ISSUER_ROUTE, MESSAGE_HEADERS } from "../relay/message.ts";
import { relay, triage } from "../relay/relay.ts";
import { storeMark } from "../relay/store-mark.ts";
import { bucketOfHost } from "../s3/address.ts";
import { RESERVED_SEGMENTS } from "../s3/names.ts";
import { isStsRequest, readCall } from "../sts/query.ts";
import { admit, awsClaim, type Claim, OPEN_ROUTE, type Ticket } from "./admission.ts";
import { type AuditSettings, answer, type Surface, withCommonHeaders } from "./answer.ts";
import type { Oversight } from "./limits.ts";
import { answerAws, answerS3, S3, STS, serveData } from "./pipeline.ts";
import type { Services, ValidatorServices } from "./services.ts";
import { notReady, probeStore, type ScrapeServices, serveMetrics, sharedProbe } from "./status.ts";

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

export const ADMIN_APIS: readonly AdminApi[] = [NATIVE_API, OTC_API, ONTAP_API];

const WITH_ADMIN_TOKEN: Claim = { startsIn: "unproven", lane: "admin", isQuick: true };
const WITH_KEY: Claim = { startsIn: "unproven", lane: "control", isQuick: false };

let description: object | undefined;

/** Made at its first use, so that a Worker's start does not pay for it. */
function openApi(): object {
  description ??= describeNativeApi();
  return description;
}

export function createApp(services: Services): App {
  const { db, store, now } = services;
  const probe = sharedProbe(() => Promise.all([db.changes.revision(), probeStore(store)]), now);
  const app = createRouter(services, {
    aws: (exchange) => answerAws(exchange, services),
    checkReady: ({ defer }) => probe(defer),
    noSuchRoute: "There is no such route.",
  });
  app.get("/-/openapi.json", ({ env }) => serveOpenRoute(env, services, async () => jsonReply(200, openApi())));

  for (const form of ADMIN_APIS) mountAdmin(app, form, services);
  mountIssuerRoutes(app, services);
  return app;
}

function mountAdmin(app: App, { root, routes, errorReply }: AdminApi, services: Services): void {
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

const LINK: Surface = { event: "validator", countsAs: "ValidatorCall", errorReply: NATIVE_API.errorReply };
const FROM_VALIDATOR: Claim = { startsIn: "unproven", lane: "validator", isQuick: true };
const CALLS = {
  changes: feedPage,
  review: reviewSession,
  "role-review": reviewSession,
  bucket: bucketFacts,
  store: storeMark,
};

/** What validators ask of their issuer. */
export function mountIssuerRoutes(app: App, services: Services): void {
  for (const call of Object.keys(CALLS) as (keyof typeof CALLS)[]) {
    const serve = (exchange: Exchange) => answerCall(call, exchange, services);
    app.post(`${ISSUER_ROUTE}/${call}`, ({ env }) => admit(env, FROM_VALIDATOR, LINK, services, serve));
  }
  const serveRelayed = (carrier: Exchange, ticket: Ticket) => answerRelayed(carrier, ticket, services);
  app.post(`${ISSUER_ROUTE}/relay`, ({ env }) => admit(env, FROM_VALIDATOR, LINK, services, serveRelayed));
}

function answerCall(call: keyof typeof CALLS, exchange: Exchange, services: Services): Promise<Response> {
  return answer(exchange, LINK, services, async (audit) => {
    audit.operation = call;
    const body = new BodyReader(exchange.request.body);
    const { about, answerWith } = await services.inbox.open(call, body).finally(() => body.close());
    exchange.markProven?.();
    return { status: 200, headers: MESSAGE_HEADERS, body: answerWith(await CALLS[call](about, services)) };
  });
}

/** An envelope goes straight to S3 or STS and never meets the router, so it cannot reach an admin route. */
async function answerRelayed(carrier: Exchange, ticket: Ticket, services: Services): Promise<Response> {
  const body = new BodyReader(carrier.request.body);
  let relayed: Relayed;
  try {
    relayed = openEnvelope(await services.inbox.open("relay", body), body, carrier);
  } catch (error) {
    await body.close();
    return answer(carrier, LINK, services, async (audit) => {
      audit.operation = "relay";
      throw error;
    });
  }

  const { exchange, domains } = relayed;
  const log: Log = (event, fields) => services.log(event, { ...fields, validator: carrier.request.sourceIp ?? true });
  const forClient = { ...services, domains, issuerDomains: services.domains, log };
  try {
    // The envelope proves the validator, and says nothing for its client.
    ticket.carry(awsClaim(exchange.request, domains));
  } catch (error) {
    await body.close();
    return answer(exchange, isStsRequest(exchange.request, domains) ? STS : S3, forClient, () => Promise.reject(error));
  }
  return answerAws(exchange, forClient).finally(() => body.close());
}

/** The validator alone. It serves sessions' data requests, and has the issuer serve the rest of S3, and STS. */
export function createValidatorApp(services: ValidatorServices): App {
  const probe = sharedProbe(() => probeStore(services.store), services.now);
  return createRouter(services, {
    aws: (exchange) =>
      isStsRequest(exchange.request, services.domains)
        ? answer(exchange, STS, services, (audit) => relaySts(exchange, services, audit))
        : answerS3(exchange, services, (audit) => serveOrRelay(exchange, services, audit)),
    checkReady: (exchange) => checkLink(exchange, services).then(() => probe(exchange.defer)),
    noSuchRoute: "A validator has no such route. Send admin calls to the issuer.",
  });
}

/** All of the body goes under the envelope's proof, since a web identity's call has no signature of its own. */
async function relaySts(exchange: Exchange, services: ValidatorServices, audit: LogFields): Promise<Reply> {
  Object.assign(audit, { relayed: true, key_id: claimedKeyIdOf(exchange.request) });
  const { body } = await readCall(exchange.request);
  const request = { ...exchange.request, body: joined(new Uint8Array()) };
  return relay({ ...exchange, request }, { lead: Buffer.from(body) }, services);
}

async function serveOrRelay(exchange: Exchange, services: ValidatorServices, audit: LogFields): Promise<Reply> {
  const sorted = await triage(exchange.request, services.domains);
  const { request } = sorted;
  if (sorted.servedBy === "validator") {
    await checkStore(exchange, services);
    return serveData({ ...exchange, request }, services, audit);
  }

  const { bucket } = claimedTargetOf(request, services.domains);
  Object.assign(audit, { relayed: true, key_id: claimedKeyIdOf(request), bucket });
  const reply = await relay({ ...exchange, request }, sorted, services);
  // Whoever deletes a bucket or changes its settings through this validator finds that done at their next request.
  if (sorted.mayChangeBucket && reply.status < 300) await services.feed.refresh(exchange.defer);
  return reply;
}

async function checkStore({ defer }: Exchange, { feed, storeCheck }: ValidatorServices): Promise<void> {
  if (storeCheck.hasPassed) return;
  await feed.freshen(defer);
  storeCheck.refuseIfDifferent();
}

/** Once it has had its issuer's answers, a validator stays ready without it, for as long as it serves sessions. */
async function checkLink({ defer }: Exchange, { feed, storeCheck }: ValidatorServices): Promise<void> {
  if (!(await feed.hasBeenRead(defer))) throw new Error("it has not yet read its issuer's change feed");
  storeCheck.refuseIfDifferent();
  if (!storeCheck.hasPassed) throw new Error("it has not yet found its issuer's mark in the store");
}
