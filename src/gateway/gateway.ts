import { ServiceError } from "../base/errors.ts";
import type { Exchange, Reply } from "../base/http.ts";
import type { LogFields } from "../base/log.ts";
import { isFormUpload, withFormUpload } from "../s3/form/request.ts";
import { recognizeOperation } from "../s3/operations/recognize.ts";
import type { DataOperation, Operation } from "../s3/operations/table.ts";
import { parseS3Request, type S3Request } from "../s3/request.ts";
import { auditFieldsOf, claimedKeyId } from "../sessions/audit.ts";
import type { Authenticated, Authenticator } from "../sessions/authenticate.ts";
import { type Authorizer, notSigned } from "../sessions/authorize.ts";
import { LateBody } from "../sessions/late-body.ts";
import type { Management } from "../sessions/management.ts";
import { checkV2Operation } from "../sigv2/rules.ts";
import { BUCKET_HANDLERS } from "./buckets/handlers.ts";
import { createSession } from "./create-session.ts";
import { checkStoreEncrypts } from "./encryption.ts";
import type { BucketServices, Handler } from "./handler.ts";
import { MULTIPART_HANDLERS } from "./multipart/handlers.ts";
import { OBJECT_HANDLERS } from "./objects/handlers.ts";
import { postObject } from "./post-object.ts";

/** The compiler holds this to the table of operations, which says how each is recognized and what right it needs. */
const DATA_HANDLERS: Record<DataOperation["name"], Handler> = {
  CreateSession: createSession,
  PostObject: postObject,
  ...OBJECT_HANDLERS,
  ...MULTIPART_HANDLERS,
};

export interface GatewayServices extends BucketServices {
  readonly authenticator: Authenticator;
  readonly authorizer: Authorizer;
  readonly management: Management;
  readonly domains: readonly string[];
}

/** Parse, authenticate, authorize, run. Each step takes a type that only the step before it can make. */
export async function serveS3(exchange: Exchange, services: GatewayServices, audit: LogFields): Promise<Reply> {
  const request = parseS3Request(exchange.request, services.domains);
  const serve = (parsed: S3Request) => serveParsed(parsed, exchange, services, audit);
  return isFormUpload(request) ? withFormUpload(request, serve) : serve(request);
}

async function serveParsed(
  request: S3Request,
  exchange: Exchange,
  services: GatewayServices,
  audit: LogFields,
): Promise<Reply> {
  if (request.parameters.has("session")) {
    Object.assign(audit, { event: "session", mode: request.headers.get("x-amz-create-session-mode") });
  }
  Object.assign(audit, { key_id: claimedKeyId(request.signature), bucket: request.bucket || undefined });
  audit.object = request.key || undefined;

  const { authenticator, authorizer, management, now } = services;
  const { defer } = exchange;
  const late = new LateBody(authenticator, now);
  const authenticated = await late.refreshed(await authenticator.authenticate(request, defer));
  Object.assign(audit, auditFieldsOf(authenticated.caller));

  const operation = operationOf(authenticated);
  audit.operation = operation.name;
  if (request.signature?.version === 2) checkV2Operation(request.signature, operation);

  if (operation.needs === "management") {
    const call = await late.authorize(authenticated, (call) => management.authorize(call, operation, defer));
    if (request.raw.method !== "GET") audit.event = "admin";
    return BUCKET_HANDLERS[operation.name](call, services, audit);
  }

  if (authenticated.caller.kind !== "anonymous") checkStoreEncrypts(request, services);
  const authorized = await late.authorize(authenticated, (call) => authorizer.authorize(call, operation, defer));
  Object.assign(audit, { mode: authorized.access.mode, prefix: authorized.access.prefix || undefined });

  return DATA_HANDLERS[operation.name](authorized, services, audit);
}

/** A stranger does not learn which operations exist. */
function operationOf({ request, caller }: Authenticated<S3Request>): Operation {
  try {
    return recognizeOperation(request);
  } catch (error) {
    throw caller.kind === "anonymous" && error instanceof ServiceError ? notSigned(error) : error;
  }
}
