import { claimedKeyIdOf, claimedWishOf } from "../auth/audit.ts";
import { type Exchange, joined, type Reply } from "../base/http.ts";
import type { LogFields } from "../base/log.ts";
import { serveData } from "../gateway/gateway.ts";
import { relay } from "../relay/relay.ts";
import { triage } from "../relay/triage.ts";
import { isStsRequest, readCall } from "../sts/query.ts";
import { answer } from "./answer.ts";
import { STS } from "./answer-aws.ts";
import { answerS3 } from "./answer-s3.ts";
import { probeStore, sharedProbe } from "./readiness.ts";
import { type App, createRouter } from "./router.ts";
import type { ValidatorServices } from "./validator-services.ts";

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

  const { bucket } = claimedWishOf(request, services.domains);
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
