import { NATIVE_API } from "../admin/native/api.ts";
import type { Exchange } from "../base/http.ts";
import { BodyReader } from "../relay/body-reader.ts";
import { bucketFacts, feedPage, reviewSession } from "../relay/issuer-calls.ts";
import { ISSUER_ROUTE, MESSAGE_HEADERS } from "../relay/message.ts";
import { answer, type Surface } from "./answer.ts";
import type { App } from "./app.ts";
import type { Services } from "./services.ts";

const LINK: Surface = { event: "validator", errorReply: NATIVE_API.errorReply };
const CALLS = { changes: feedPage, review: reviewSession, bucket: bucketFacts };

/** What validators ask of their issuer. */
export function mountIssuerRoutes(app: App, services: Services): void {
  for (const call of Object.keys(CALLS) as (keyof typeof CALLS)[]) {
    app.post(`${ISSUER_ROUTE}/${call}`, ({ env }) => answerCall(call, env, services));
  }
}

function answerCall(call: keyof typeof CALLS, exchange: Exchange, services: Services): Promise<Response> {
  return answer(exchange, LINK, services, async (audit) => {
    audit.operation = call;
    const body = new BodyReader(exchange.request.body);
    const { about, answerWith } = await services.inbox.open(call, body).finally(() => body.close());
    return { status: 200, headers: MESSAGE_HEADERS, body: answerWith(await CALLS[call](about, services)) };
  });
}
