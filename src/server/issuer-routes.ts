import { NATIVE_API } from "../admin/native/api.ts";
import type { Exchange } from "../base/http.ts";
import type { Log } from "../base/log.ts";
import { BodyReader } from "../relay/body-reader.ts";
import { openEnvelope, type Relayed } from "../relay/envelope.ts";
import { bucketFacts, feedPage, reviewSession } from "../relay/issuer-calls.ts";
import { ISSUER_ROUTE, MESSAGE_HEADERS } from "../relay/message.ts";
import { storeMark } from "../relay/store-mark.ts";
import { isStsRequest } from "../sts/query.ts";
import { admit, awsClaim, type Claim, type Ticket } from "./admission.ts";
import { answer, type Surface } from "./answer.ts";
import { answerAws, STS } from "./answer-aws.ts";
import { S3 } from "./answer-s3.ts";
import type { App } from "./router.ts";
import type { Services } from "./services.ts";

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
