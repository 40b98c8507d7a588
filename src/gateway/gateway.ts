import type { Exchange, Reply } from "../base/http.ts";
import type { LogFields } from "../base/log.ts";
import { type OperationName, recognizeOperation } from "../s3/operations.ts";
import { parseS3Request } from "../s3/request.ts";
import { auditFieldsOf, claimedKeyId } from "../sessions/audit.ts";
import type { Authenticator } from "../sessions/authenticate.ts";
import type { Authorizer } from "../sessions/authorize.ts";
import { headBucket } from "./bucket.ts";
import { createSession } from "./create-session.ts";
import type { Handler, HandlerServices } from "./handler.ts";
import { listObjectsV2 } from "./list-objects.ts";
import { getObject, headObject } from "./read-object.ts";
import { deleteObject, putObject } from "./write-object.ts";

/** The compiler holds this to the rows of `OPERATIONS`, which say how each is recognized and what right it needs. */
const HANDLERS: Record<OperationName, Handler> = {
  CreateSession: createSession,
  ListObjectsV2: listObjectsV2,
  HeadBucket: headBucket,
  GetObject: getObject,
  HeadObject: headObject,
  PutObject: putObject,
  DeleteObject: deleteObject,
};

export interface GatewayServices extends HandlerServices {
  readonly authenticator: Authenticator;
  readonly authorizer: Authorizer;
  readonly domains: readonly string[];
}

/** Parse, authenticate, authorize, run. Each step takes a type that only the step before it can make. */
export async function serveS3(exchange: Exchange, services: GatewayServices, audit: LogFields): Promise<Reply> {
  const request = parseS3Request(exchange.request, services.domains);
  if (request.parameters.has("session")) {
    Object.assign(audit, { event: "session", mode: request.headers.get("x-amz-create-session-mode") });
  }
  Object.assign(audit, { key_id: claimedKeyId(request.signature), bucket: request.bucket || undefined });
  audit.object = request.key || undefined;

  const authenticated = await services.authenticator.authenticate(request, exchange.defer);
  Object.assign(audit, auditFieldsOf(authenticated.caller));

  const operation = recognizeOperation(request);
  audit.operation = operation.name;

  const authorized = await services.authorizer.authorize(authenticated, operation, exchange.defer);
  Object.assign(audit, { mode: authorized.access.mode, prefix: authorized.access.prefix || undefined });

  return HANDLERS[operation.name](authorized, services, audit);
}
