import { claimedKeyId, noteCaller } from "../auth/audit.ts";
import type { Authenticated, Authenticator } from "../auth/authenticate.ts";
import { type Authorized, type Authorizer, notSigned } from "../auth/authorize.ts";
import { authorizeAfterBody, authorizeStreaming, writesContent } from "../auth/late-body.ts";
import type { Management } from "../auth/management.ts";
import { ServiceError } from "../base/errors.ts";
import type { Defer, Exchange, Reply } from "../base/http.ts";
import type { LogFields } from "../base/log.ts";
import { dbForCall } from "../db/db.ts";
import { MAX_BODY_BYTES } from "../gateway/buckets/life.ts";
import { type CorsServices, crossOriginHeaders, servePreflight } from "../gateway/cors.ts";
import { createSession } from "../gateway/create-session.ts";
import { checkStoreEncrypts } from "../gateway/encryption.ts";
import type { BucketServices, Handler, HandlerServices, IssuingServices } from "../gateway/handler.ts";
import { BUCKET_HANDLERS, MULTIPART_HANDLERS, OBJECT_HANDLERS } from "../gateway/handlers.ts";
import { MAX_DELETE_LIST_BYTES } from "../gateway/objects/delete.ts";
import { postObject } from "../gateway/objects/write.ts";
import { MAX_PART_LIST_BYTES } from "../s3/body.ts";
import { isFormUpload, withFormUpload } from "../s3/form/form.ts";
import { recognizeOperation } from "../s3/operations/recognize.ts";
import type { DataOperation, ManagementOperation, Operation } from "../s3/operations/table.ts";
import { parseS3Request, type S3Request } from "../s3/request.ts";
import { checkV2Operation } from "../s3/signature-v2.ts";
import { s3ErrorReply } from "../s3/xml.ts";
import { isStsRequest, stsErrorReply } from "../sts/query.ts";
import { serveSts } from "../sts/serve.ts";
import { type AuditSettings, answer, type Surface } from "./answer.ts";
import type { Services } from "./services.ts";

/** The compiler holds this to the table of operations, which says how each is recognized and what right it needs. */
const DATA_HANDLERS: Record<Exclude<DataOperation["name"], "CreateSession">, Handler> = {
  PostObject: postObject,
  ...OBJECT_HANDLERS,
  ...MULTIPART_HANDLERS,
};

/** The data calls whose body describes the call, and how large that may be. */
const DOCUMENT_LIMITS: Partial<Record<DataOperation["name"], number>> = {
  CompleteMultipartUpload: MAX_PART_LIST_BYTES,
  DeleteObjects: MAX_DELETE_LIST_BYTES,
};

/** All that a data request needs, and all that a validator has. */
export interface DataServices extends HandlerServices {
  readonly authenticator: Authenticator;
  readonly authorizer: Authorizer;
}

export interface GatewayServices extends DataServices, IssuingServices, BucketServices {
  readonly management: Management;
}

/** A request whose sender and operation are known. */
interface Recognized {
  readonly authenticated: Authenticated<S3Request>;
  readonly operation: Operation;
  readonly defer: Defer;
}

/** Parse, authenticate, authorize, run. Each step takes a type that only the step before it can make. */
export function serveS3(exchange: Exchange, services: GatewayServices, audit: LogFields): Promise<Reply> {
  return withRecognized(exchange, services, audit, async (recognized) => {
    const { operation } = recognized;
    if (operation.needs === "management") return manageBucket(recognized, operation, services, audit);
    const handler = operation.name === "CreateSession" ? createSession : DATA_HANDLERS[operation.name];
    return handler(await authorizeData(recognized, operation, services, audit), services, audit);
  });
}

/** The same steps for a validator, which can neither open sessions nor manage buckets. */
export function serveData(exchange: Exchange, services: DataServices, audit: LogFields): Promise<Reply> {
  return withRecognized(exchange, services, audit, async (recognized) => {
    const { operation } = recognized;
    if (operation.needs === "management" || operation.name === "CreateSession") {
      throw new ServiceError("AccessDenied", `Only the issuer serves ${operation.name}.`);
    }
    return DATA_HANDLERS[operation.name](await authorizeData(recognized, operation, services, audit), services, audit);
  });
}

async function withRecognized(
  exchange: Exchange,
  services: DataServices,
  audit: LogFields,
  run: (recognized: Recognized) => Promise<Reply>,
): Promise<Reply> {
  const request = parseS3Request(exchange.request, services.domains);
  const serve = async (parsed: S3Request) => run(await recognize(parsed, exchange, services, audit));
  return isFormUpload(request) ? withFormUpload(request, serve) : serve(request);
}

async function recognize(
  request: S3Request,
  { defer, markProven }: Exchange,
  services: DataServices,
  audit: LogFields,
): Promise<Recognized> {
  if (request.parameters.has("session")) {
    audit.event = "session";
    audit.mode = request.headers.get("x-amz-create-session-mode");
  }
  audit.key_id = claimedKeyId(request.signature);
  audit.bucket = request.bucket || undefined;
  audit.object = request.key || undefined;

  const { authenticator, domains } = services;
  const authenticated = await authenticator.authenticate(request, defer, { domains });
  noteCaller(audit, authenticated.caller);
  if (authenticated.caller.kind !== "anonymous") markProven?.();

  const operation = operationOf(authenticated);
  audit.operation = operation.name;
  if (request.signature?.version === 2) checkV2Operation(request.signature, operation);
  return { authenticated, operation, defer };
}

async function authorizeData(
  { authenticated, defer }: Recognized,
  operation: DataOperation,
  services: DataServices,
  audit: LogFields,
): Promise<Authorized> {
  if (authenticated.caller.kind !== "anonymous") checkStoreEncrypts(authenticated.request, services);
  const { authenticator, authorizer } = services;
  const authorized = writesContent(operation)
    ? await authorizeStreaming(authenticated, operation, services, defer)
    : await authorizeAfterBody(authenticated, DOCUMENT_LIMITS[operation.name], authenticator, (call) =>
        authorizer.authorize(call, operation, defer),
      );
  audit.mode = authorized.scope.mode;
  audit.prefix = authorized.scope.prefix || undefined;
  return authorized;
}

async function manageBucket(
  { authenticated, defer }: Recognized,
  operation: ManagementOperation,
  services: GatewayServices,
  audit: LogFields,
): Promise<Reply> {
  const { authenticator, management } = services;
  const maxBytes = operation.method === "PUT" ? MAX_BODY_BYTES : undefined;
  const call = await authorizeAfterBody(authenticated, maxBytes, authenticator, (call) =>
    management.authorize(call, operation, defer),
  );
  if (operation.method !== "GET") audit.event = "admin";
  const { db } = await dbForCall(call.request, services.db);
  return BUCKET_HANDLERS[operation.name](call, { ...services, db }, audit);
}

/** A stranger does not learn which operations exist. */
function operationOf({ request, caller }: Authenticated<S3Request>): Operation {
  try {
    return recognizeOperation(request);
  } catch (error) {
    throw caller.kind === "anonymous" && error instanceof ServiceError ? notSigned(error) : error;
  }
}

export const STS: Surface = { event: "request", errorReply: stsErrorReply };

/** An issuer's answer to an AWS client, which speaks S3 or STS. */
export function answerAws(exchange: Exchange, services: Services): Promise<Response> {
  return isStsRequest(exchange.request, services.domains)
    ? answer(exchange, STS, services, (audit) => serveSts(exchange, services, audit))
    : answerS3(exchange, services, (audit) => serveS3(exchange, services, audit));
}

export const S3: Surface = { event: "request", errorReply: s3ErrorReply };

/** CORS belongs to buckets, so no other route has it. */
export function answerS3(
  exchange: Exchange,
  services: CorsServices & AuditSettings,
  serve: (audit: LogFields) => Promise<Reply>,
): Promise<Response> {
  return answer(exchange, S3, services, async (audit, headers) => {
    if (exchange.request.method === "OPTIONS") return servePreflight(exchange, services, audit);
    const origin = exchange.request.headers.get("origin");
    if (origin) Object.assign(headers, await crossOriginHeaders(exchange, origin, services));
    return serve(audit);
  });
}
