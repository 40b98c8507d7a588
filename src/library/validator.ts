import { authorizeStreaming } from "../auth/late-body.ts";
import { asServiceError, ServiceError } from "../base/errors.ts";
import type { Exchange } from "../base/http.ts";
import { describeError, type Log } from "../base/log.ts";
import { checkHost } from "../s3/hosts.ts";
import { recognizeOperation } from "../s3/operations/recognize.ts";
import type { DataOperation } from "../s3/operations/table.ts";
import { parseS3Request, type S3Request } from "../s3/request.ts";
import { s3ErrorReply } from "../s3/xml.ts";
import { fetchExchange } from "../server/fetch-exchange.ts";
import { accept } from "./accepted.ts";
import { type Checks, createChecks, sessionsOnly } from "./checks.ts";
import type { Accepted, Operation, Validator, ValidatorOptions } from "./validator-types.ts";

/** Make one and keep it: it holds the caches and the change feed. A faulty option throws a `TypeError`. */
export function createValidator(options: ValidatorOptions): Validator {
  const checks = createChecks(options);
  return async (request, context = {}) => {
    if (request.bodyUsed) throw new TypeError("The request's body has been read already, so it cannot be verified.");
    const exchange = fetchExchange(request, context, checks.log);
    try {
      const accepted = await check(exchange, checks);
      exchange.claimBody();
      return accepted;
    } catch (error) {
      return { ok: false, response: refusalOf(error, exchange, checks.log)() };
    }
  };
}

/** The server's own steps: parse, authenticate, recognize, authorize. */
async function check(exchange: Exchange, checks: Checks): Promise<Accepted> {
  const { authenticator, domains, log } = checks;
  const { defer } = exchange;
  checkHost(exchange.request.headers.get("host"), checks, "the option hosts");
  const request = parseS3Request(exchange.request, domains);
  const authenticated = await authenticator.authenticate(request, defer);
  const { caller } = authenticated;
  if (caller.kind !== "session") throw sessionsOnly("is not signed in its headers or its URL");

  const operation = dataOperationOf(request);
  // The host reads every body itself, so none can be read first.
  const authorized = await authorizeStreaming(authenticated, operation, checks, defer);
  return accept(authorized, operation.name, caller.session, (error) => refusalOf(error, exchange, log));
}

/** The compiler holds what is left to the public list of names, so a new operation cannot get through unseen. */
function dataOperationOf(request: S3Request): DataOperation & Pick<Operation, "name"> {
  const operation = recognizeOperation(request);
  if (operation.needs === "management" || operation.name === "CreateSession" || operation.name === "PostObject") {
    throw new ServiceError("NotImplemented", `${operation.name} is not served here. Send it to the issuer.`);
  }
  // Its keys lie in an XML body, which is not parsed here, so nothing would hold them to the session's prefix.
  if (operation.name === "DeleteObjects") {
    throw new ServiceError("NotImplemented", "DeleteObjects is not served here. Delete each key with DeleteObject.");
  }
  return { ...operation, name: operation.name };
}

/** Gives a way to make the response, since each can be sent only once. */
function refusalOf(thrown: unknown, { requestId, respond }: Exchange, log: Log): () => Response {
  const error = asServiceError(thrown);
  if (error !== thrown) log("request.failed", { request_id: requestId, cause: describeError(thrown) });
  const reply = s3ErrorReply(error, requestId);
  return () => respond({ ...reply, headers: { ...reply.headers, "x-amz-request-id": requestId } });
}
