import type { ExecutionContext, FixedLengthStream as FixedLengthStreamClass } from "@cloudflare/workers-types";
import { newRequestId } from "../base/crypto.ts";
import { clientBody, type Exchange, type RawRequest, type Reply, type Slot } from "../base/http.ts";
import { describeError, type Log } from "../base/log.ts";
import { SECOND } from "../base/time.ts";
import { type PlatformRequest, readFetchHeaders, targetOf } from "../base/wire.ts";

declare const FixedLengthStream: new (
  ...parameters: ConstructorParameters<typeof FixedLengthStreamClass>
) => TransformStream<Uint8Array, Uint8Array>;

const RENEWAL_INTERVAL = SECOND;
const LEASE = 3 * RENEWAL_INTERVAL;

export function workerExchange(request: PlatformRequest, context: ExecutionContext, log: Log): Exchange {
  const requestId = newRequestId();
  let leave = () => {};
  let isProven = false;
  let interruption: (() => void) | undefined;
  let sending: AbortController | undefined;

  /** Only a response to an unauthenticated request is ever cut off. */
  function cutSignal(): AbortSignal | undefined {
    if (!isProven) sending = new AbortController();
    return sending?.signal;
  }

  return {
    request: readRequest(request),
    requestId,
    defer(work) {
      const report = (error: unknown) =>
        log("background.failed", { request_id: requestId, cause: describeError(error) });
      context.waitUntil(work().catch(report));
    },
    respond: (reply) => toResponse(withoutTransforms(reply, request), leave, cutSignal),
    occupy(slot) {
      leave = holdWithLease(slot, () => interruption?.());
    },
    interrupt(action) {
      interruption = action;
    },
    connection: {
      mark(state) {
        isProven = state === "proven";
      },
      cut: () => sending?.abort(),
    },
  };
}

/**
 * Counts the request as in flight under a lease that a timer renews. When a client disconnects, the runtime drops the
 * request and runs no more of its code. The timer then stops too, and the lease expires.
 */
function holdWithLease(slot: Slot, onRenewal: () => void): () => void {
  slot.holdFor(LEASE);
  const renewing = setInterval(() => {
    slot.holdFor(LEASE);
    onRenewal();
  }, RENEWAL_INTERVAL);
  return () => {
    clearInterval(renewing);
    slot.release();
  };
}

/**
 * Reads the request as close to its wire form as Workers allow. Dot segments have already been resolved, so a path that
 * had them fails its signature check.
 */
function readRequest(request: PlatformRequest): RawRequest {
  const { url, body } = request;
  const headers = readFetchHeaders(request);
  return {
    method: request.method,
    target: targetOf(url),
    headers,
    body: body ? clientBody(() => body.values({ preventCancel: true })) : undefined,
    // Cloudflare sets this itself, whatever the client sent.
    sourceIp: headers.get("cf-connecting-ip"),
    secureTransport: url.startsWith("https:"),
  };
}

/**
 * Cloudflare compresses a response for a client that accepts that, and decompresses it for one that does not. Either
 * would change an object's length and checksum. `no-transform` prevents both. It is added only when one of them could
 * happen, because the client sees it in the object's Cache-Control.
 */
function withoutTransforms(reply: Reply, { cf }: PlatformRequest): Reply {
  const { etag, "content-encoding": encoding, "cache-control": caching } = reply.headers;
  const mayBeRecoded = encoding !== undefined || /gzip|br|zstd|\*/i.test(cf?.clientAcceptEncoding ?? "");
  if (etag === undefined || reply.status === 304 || !mayBeRecoded || /\bno-transform\b/i.test(caching ?? "")) {
    return reply;
  }
  const directives = caching === undefined ? "no-transform" : `${caching}, no-transform`;
  return { ...reply, headers: { ...reply.headers, "cache-control": directives } };
}

/** Keeps workerd from compressing an object that is stored compressed, or from dropping its length. */
function toResponse(
  { status, headers, body }: Reply,
  onSent: () => void,
  cutSignal: () => AbortSignal | undefined,
): Response {
  const init = { status, headers, encodeBody: "manual" };
  if (!(body instanceof ReadableStream)) {
    onSent();
    return new Response(body, init);
  }
  const { readable, writable } = new FixedLengthStream(Number(headers["content-length"]));
  const signal = cutSignal();
  // A failure reaches the client through the stream.
  body.pipeTo(writable, signal ? { signal } : {}).then(onSent, onSent);
  return new Response(readable, init);
}
