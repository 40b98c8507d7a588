import { ServiceError } from "../base/errors.ts";
import { type Chunks, type Defer, readUpTo } from "../base/http.ts";
import { HOUR, MINUTE } from "../base/time.ts";
import type { DataOperation } from "../s3/operations/table.ts";
import type { S3Request } from "../s3/request.ts";
import type { KmsKeys } from "../storage/store.ts";
import { CHANGE_LIFETIME } from "../token/change.ts";
import type { Conflict, NoOtherFields } from "../token/scope.ts";
import { intersect } from "../token/scope.ts";
import type { Authenticated, Authenticator } from "./authenticate.ts";
import type { Authorized } from "./authorize.ts";
import type { Auth } from "./services.ts";

// A client can send a request's headers now and hold its body back for hours. So that this keeps no right alive, a
// handler gets its request from one of the two functions here, and sees no other authorization than the last one.

/** After this long the feed may have forgotten a revocation. The margin is for machines whose clocks differ. */
const LONGEST_UPLOAD = CHANGE_LIFETIME - 30 * MINUTE;

type Call = Authenticated<S3Request>;

/**
 * For a request that is read first and carried out afterwards. It is authorized before its body is read, so that a
 * refusal costs nothing, and again when the body is here. The first result never leaves this function. An operation
 * without `maxBytes` reads no body, and gets none.
 */
export async function authorizeAfterBody<Allowed extends Call>(
  call: Call,
  maxBytes: number | undefined,
  authenticator: Authenticator,
  authorize: (call: Call) => Promise<Allowed>,
): Promise<Allowed> {
  const { payload } = call;
  let complete = call;
  if (payload.source && maxBytes === undefined) {
    complete = { ...call, payload: { ...payload, source: undefined } };
  } else if (payload.source && maxBytes !== undefined && payload.bufferedSize === undefined) {
    await authorize(call);
    const source = [await readFramedBody(call, maxBytes)];
    complete = await authenticator.refresh({ ...call, payload: { ...payload, source } });
  }
  const allowed = await authorize(complete);
  // Authorization can itself have waited, for the change feed or a review.
  authenticator.checkNotExpired(allowed.caller);
  return allowed;
}

/**
 * For content that is too large to read first. The request is authorized again when its content has ended, which is
 * before a store gets the last bytes, and is refused unless it still has the bucket and the encryption that it has been
 * writing to. Its key was signed, so an upload may outlast its session, for as long as the feed remembers all since.
 */
export async function authorizeStreaming(
  call: Call,
  operation: DataOperation,
  { authenticator, authorizer, now }: Auth,
  defer: Defer,
): Promise<Authorized> {
  const { caller, payload } = call;
  const startedAt = now();
  const first = await authorizer.authorize(call, operation, defer);
  authenticator.checkNotExpired(caller);

  // A store opens a KMS key once, at the start, and the key can be disabled or forbidden before the end.
  const openedKeys = new Set<string>();
  const kmsKeys: KmsKeys = (id) => {
    openedKeys.add(id);
    return first.kmsKeys(id);
  };

  async function confirm(): Promise<void> {
    checkFeedRemembers(call, startedAt, now());
    const present = await (writesContent(operation) ? authenticator.refreshUpload(call) : authenticator.refresh(call));
    const last = await authorizer.authorize(present, operation, defer);
    checkSameTarget(first, last);
    for (const id of openedKeys) await last.kmsKeys(id);
  }

  const source = payload.source && followedBy(payload.source, confirm);
  return { ...first, payload: { ...payload, source }, kmsKeys, confirm };
}

/** Whether the operation's content goes to the store as it arrives, from the client or from a copy's source. */
export function writesContent({ name, source }: DataOperation): boolean {
  return name === "PutObject" || name === "PostObject" || name === "UploadPart" || source === "copy";
}

/** The body as it was sent. Its handler verifies it, and holds it to its own limit once any framing is taken off. */
async function readFramedBody({ request, payload }: Call, maxBytes: number): Promise<Uint8Array> {
  const { headers } = request;
  const declared = Number(headers.get("x-amz-decoded-content-length") ?? headers.get("content-length"));
  const bytes = declared > maxBytes ? undefined : await readUpTo(payload.source, 2 * maxBytes);
  if (bytes) return bytes;
  throw new ServiceError("EntityTooLarge", `This request's body may have ${maxBytes} bytes at most.`);
}

function checkFeedRemembers({ caller }: Call, startedAt: number, now: number): void {
  // A derived session carries the revision of the first in its chain, and the time of that one too.
  const decidedAt = caller.kind === "session" ? caller.session.judged.facts.time : startedAt;
  if (now - decidedAt <= LONGEST_UPLOAD) return;
  const start = caller.kind === "session" ? "its session was opened" : "the request began";
  throw new ServiceError("RequestTimeout", `The body must end within ${LONGEST_UPLOAD / HOUR} hours of when ${start}.`);
}

/**
 * The handler has been writing with the first scope, so the last one must allow the same. A bucket keeps its location for
 * life, and the last authorization has checked the mode and the prefix.
 */
function checkSameTarget(first: Authorized, last: Authorized): void {
  const {
    bucket: _,
    mode: _mode,
    prefix: _prefix,
    encryption: _same,
    ...unconfirmed
  } = intersect(first.scope, last.scope, changed);
  unconfirmed satisfies NoOtherFields;
  if (first.source?.scope.bucket.id !== last.source?.scope.bucket.id) throw changed("bucket");
}

function changed(conflict: Conflict): ServiceError {
  if (conflict === "bucket") {
    return new ServiceError(
      "NoSuchBucket",
      "The bucket was deleted during this request, and its name is now another's.",
    );
  }
  const message = `The ${conflict} for this write changed during the request. Nothing was written. Send it again.`;
  return new ServiceError("OperationAborted", message);
}

async function* followedBy(source: Chunks, atEnd: () => Promise<void>): AsyncGenerator<Uint8Array> {
  yield* source;
  await atEnd();
}
