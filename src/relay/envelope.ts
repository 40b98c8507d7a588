import * as v from "valibot";
import { SHA256_OF_NOTHING, sha256Hex } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import { type Chunks, type Exchange, joined, type RawRequest, type Reply } from "../base/http.ts";
import { isStsRequest } from "../sts/query.ts";
import { type AuthenticatedCall, parseCall } from "./issuer-calls.ts";
import type { BodyReader } from "./message.ts";
import { MESSAGE_HEADERS } from "./message.ts";

/**
 * The limit for a body that the envelope's proof covers. CompleteMultipartUpload has the largest that is not an
 * object's.
 */
export const MAX_PROVEN_BODY_BYTES = 3 * 1024 * 1024;

/**
 * A relayed request, without the bulk of its body. The link's proof covers all of it, including the client's signature.
 */
const Envelope = v.object({
  requestId: v.pipe(v.string(), v.regex(/^\w{1,64}$/)),
  method: v.string(),
  target: v.string(),
  headers: v.array(v.tuple([v.string(), v.string()])),
  /** The start of the body in base64, if there is a body. A form has its signature there. */
  lead: v.optional(v.string()),
  /** The SHA-256 of the body bytes that follow the envelope. It is absent for an upload that is streamed through. */
  restSha256: v.optional(v.string()),
  sourceIp: v.optional(v.string()),
  secureTransport: v.boolean(),
  /** The validator's domains, so that both ends read the same bucket name from the Host header. */
  domains: v.array(v.string()),
});

export type Envelope = v.InferOutput<typeof Envelope>;

/** What the issuer answers. The reply's body follows it. */
export interface ReplyHead extends Omit<Reply, "body"> {
  readonly bodyLength: number;
  /** Whether the client was authenticated. An issuer of an earlier release does not send this. */
  readonly isProven?: boolean;
}

export interface Relayed {
  readonly exchange: Exchange;
  readonly domains: readonly string[];
}

/**
 * Rebuilds the client's request as if it had come to the issuer directly. Its reply is sent inside the reply to
 * `carrier`, the validator's call.
 */
export function openEnvelope({ about, answerWith }: AuthenticatedCall, rest: BodyReader, carrier: Exchange): Relayed {
  const envelope = parseCall(Envelope, about);
  const { requestId, method, target, headers, lead, sourceIp, secureTransport, domains } = envelope;
  const bodiless: RawRequest = {
    method,
    target,
    headers: new Map(headers),
    body: undefined,
    sourceIp,
    secureTransport,
  };
  // Validators of every release put all of an STS call's body in the envelope.
  const restSha256 = isStsRequest(bodiless, domains) ? SHA256_OF_NOTHING : envelope.restSha256;
  const following = restSha256 === undefined ? rest.rest() : provenRest(rest, restSha256);
  const body = lead === undefined ? undefined : wholeBody(lead, following, bodiless.headers.get("content-length"));

  let isProven = false;
  function markProven(): void {
    carrier.markProven?.();
    isProven = true;
  }

  function respond(reply: Reply): Response {
    const content = method === "HEAD" ? undefined : reply.body;
    const isStream = content instanceof ReadableStream;
    const bytes = Buffer.from(isStream ? "" : (content ?? ""));
    const bodyLength = isStream ? Number(reply.headers["content-length"]) : bytes.length;
    const head = answerWith({ status: reply.status, headers: reply.headers, bodyLength, isProven } satisfies ReplyHead);
    return carrier.respond({
      status: 200,
      headers: { ...MESSAGE_HEADERS, "content-length": String(head.length + bodyLength) },
      body: isStream ? streamAfter(head, content) : Buffer.concat([head, bytes]),
    });
  }
  return {
    exchange: { request: { ...bodiless, body }, requestId, defer: carrier.defer, respond, markProven },
    domains,
  };
}

/** Buffers the rest of the body, and yields it only if it matches the hash in the envelope. */
async function* provenRest(rest: BodyReader, sha256: string): AsyncGenerator<Uint8Array> {
  const bytes = await rest.bytes(MAX_PROVEN_BODY_BYTES + 1);
  if (sha256Hex(bytes) !== sha256) {
    throw new ServiceError("AccessDenied", "The request's body was changed between the validator and the issuer.");
  }
  if (bytes.length > 0) yield bytes;
}

/**
 * The platform checks a body against its Content-Length, but not a body nested in another request, so that is done
 * here.
 */
async function* wholeBody(lead: string, rest: Chunks, declared: string | undefined): AsyncGenerator<Uint8Array> {
  let length = 0;
  for await (const chunk of joined(Buffer.from(lead, "base64"), rest)) {
    length += chunk.length;
    yield chunk;
  }
  if (declared === undefined || length === Number(declared)) return;
  throw new ServiceError("IncompleteBody", `The body has ${length} bytes, and ${declared} were declared.`);
}

/**
 * Prepends bytes to a stream, and preserves back-pressure. Cancelling it cancels `rest`, even before the first read.
 */
function streamAfter(first: Uint8Array, rest: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
  const reader = rest.getReader();
  return new ReadableStream({
    start: (controller) => controller.enqueue(first),
    async pull(controller) {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: (reason) => reader.cancel(reason),
  });
}
