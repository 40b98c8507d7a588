import type { Exchange } from "../base/http.ts";
import { serveS3 } from "../gateway/gateway.ts";
import { isStsRequest, stsErrorReply } from "../sts/query.ts";
import { serveSts } from "../sts/serve.ts";
import { answer, type Surface } from "./answer.ts";
import { answerS3 } from "./answer-s3.ts";
import type { Services } from "./services.ts";

export const STS: Surface = { event: "request", errorReply: stsErrorReply };

/** An issuer's answer to an AWS client, which speaks S3 or STS. */
export function answerAws(exchange: Exchange, services: Services): Promise<Response> {
  return isStsRequest(exchange.request, services.domains)
    ? answer(exchange, STS, services, (audit) => serveSts(exchange, services, audit))
    : answerS3(exchange, services, (audit) => serveS3(exchange, services, audit));
}
