// A validator's side of relaying: deciding which requests only the issuer can serve, and forwarding them to it.
import { sha256Hex } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import { type Exchange, joined, type RawRequest, type Reply, readUpTo } from "../base/http.ts";
import { SECOND } from "../base/time.ts";
import { isFormUpload, withFormUpload } from "../s3/form/form.ts";
import { recognizeOperation } from "../s3/operations/recognize.ts";
import { parseS3Request, type S3Request } from "../s3/request.ts";
import { type Envelope, MAX_PROVEN_BODY_BYTES, type ReplyHead } from "./envelope.ts";
import type { IssuerClient } from "./issuer-client.ts";
import { BodyReader } from "./message.ts";

/** More than the 20 KiB that a form may have before its file. */
const FORM_LEAD_BYTES = 24 * 1024;
const NO_LEAD = Buffer.alloc(0);

/**
 * Only reads have a time-out, since their response starts at once. A write takes as long as its upload or its copy
 * does.
 */
const READ_TIMEOUT = 15 * SECOND;

/**
 * Which server handles a request. For the issuer, `lead` is the start of the body, already read, and `request` has the
 * rest.
 */
export type Triage =
  | { readonly servedBy: "validator"; readonly request: RawRequest }
  | {
      readonly servedBy: "issuer";
      readonly request: RawRequest;
      readonly lead: Buffer;
      /** The SHA-256 of the rest of the body, if that has been buffered. */
      readonly restSha256?: string;
      readonly mayChangeBucket: boolean;
    };

/**
 * Chooses between validator and issuer from the unverified request. This grants nothing, because the chosen server
 * authenticates the request in full.
 */
export async function triage(request: RawRequest, domains: readonly string[]): Promise<Triage> {
  const parsed = parseS3Request(request, domains);
  if (!isFormUpload(parsed)) {
    if (isForValidator(parsed)) return { servedBy: "validator", request };
    const mayChangeBucket = parsed.key === "" && (request.method === "PUT" || request.method === "DELETE");
    return { servedBy: "issuer", ...(await withBufferedBody(parsed)), lead: NO_LEAD, mayChangeBucket };
  }

  const body = new BodyReader(request.body);
  const lead = await body.bytes(FORM_LEAD_BYTES);
  try {
    const start = { ...parsed, raw: { ...request, body: joined(lead) } };
    return (await withFormUpload(start, async (form) => isForValidator(form)))
      ? { servedBy: "validator", request: { ...request, body: joined(lead, body.rest()) } }
      : { servedBy: "issuer", request: { ...request, body: body.rest() }, lead, mayChangeBucket: false };
  } catch (error) {
    await body.close();
    throw error;
  }
}

/**
 * Buffers the whole body, unless it is an upload that the issuer can authorize from its headers. That way the
 * envelope's proof covers every body that contains instructions, and the issuer never waits for an unauthenticated
 * client that withholds its body from a validator.
 */
async function withBufferedBody(parsed: S3Request): Promise<{ request: RawRequest; restSha256?: string }> {
  const { raw, headers, signature } = parsed;
  const signsUnsentHash =
    signature?.version === 4 && signature.place === "header" && !headers.has("x-amz-content-sha256");
  // An oversized body is passed on unread. The issuer returns the operation's own error, and enforces the declared
  // length.
  const isTooLarge = Number(raw.headers.get("content-length")) > MAX_PROVEN_BODY_BYTES;
  if (!raw.body || isTooLarge || (isUpload(parsed) && !signsUnsentHash)) return { request: raw };

  const bytes = await readUpTo(raw.body, MAX_PROVEN_BODY_BYTES);
  if (!bytes) throw new ServiceError("EntityTooLarge", `This request's body is over ${MAX_PROVEN_BODY_BYTES} bytes.`);
  return { request: { ...raw, body: joined(bytes) }, restSha256: sha256Hex(bytes) };
}

function isUpload(request: S3Request): boolean {
  try {
    const { name } = recognizeOperation(request);
    return name === "PutObject" || name === "UploadPart";
  } catch (error) {
    if (error instanceof ServiceError) return false;
    throw error;
  }
}

function isForValidator(request: S3Request): boolean {
  const { headers } = request;
  if (!headers.has("x-amz-s3session-token") && !headers.has("x-amz-security-token")) return false;
  try {
    const operation = recognizeOperation(request);
    return (operation.needs === "read" || operation.needs === "write") && operation.source !== "copy";
  } catch (error) {
    // A validator can refuse an unknown operation without asking the issuer.
    if (error instanceof ServiceError) return true;
    throw error;
  }
}

/** Has the issuer serve a request. `lead` is what has been read of its body, and the request holds the rest. */
export async function relay(
  { request, requestId, markRelayed, markProven }: Exchange,
  { lead, restSha256 }: { readonly lead: Buffer; readonly restSha256?: string },
  { issuer, domains }: { readonly issuer: IssuerClient; readonly domains: readonly string[] },
): Promise<Reply> {
  const { method, target, headers, body, sourceIp, secureTransport } = request;
  const envelope: Envelope = {
    requestId,
    method,
    target,
    headers: [...headers],
    lead: body && lead.toString("base64"),
    restSha256,
    sourceIp,
    secureTransport,
    domains: [...domains],
  };

  markRelayed?.();
  let clientFault: unknown;
  const withBody = (question: Buffer) =>
    streamOf(joined(question, body), (error) => {
      clientFault = error;
    });
  const timeout = method === "GET" || method === "HEAD" ? READ_TIMEOUT : undefined;
  const { answer, rest } = await issuer
    .send<ReplyHead>("relay", envelope, { body: body && withBody, timeout })
    .catch((error) => Promise.reject(clientFault instanceof ServiceError ? clientFault : error));

  const { status, bodyLength } = answer;
  // workerd ends a body that has failed as if it were complete, and the issuer can then only say that it is short.
  if (status >= 400 && clientFault instanceof ServiceError) {
    await rest.close();
    throw clientFault;
  }
  try {
    if (answer.isProven) markProven?.();
  } catch {
    // The lane is full, but the request has already taken effect, so its reply is sent from the slot that it has.
  }
  if (bodyLength === 0) {
    await rest.close();
    return { status, headers: answer.headers };
  }
  return {
    status,
    headers: { ...answer.headers, "content-length": String(bodyLength) },
    body: exactly(bodyLength, rest),
  };
}

/**
 * If the issuer's response is cut short, the client's connection must fail too, or it would wait for the missing bytes.
 */
function exactly(length: number, body: BodyReader): ReadableStream<Uint8Array> {
  async function* counted(): AsyncGenerator<Uint8Array> {
    let left = length;
    for await (const chunk of body.rest()) {
      left -= chunk.length;
      if (left < 0) break;
      yield chunk;
    }
    if (left !== 0) throw new Error(`The issuer's answer does not have the ${length} bytes that it declared.`);
  }
  return streamOf(counted());
}

/**
 * The stream reads one chunk ahead, so the generator has started before anyone can cancel it, and its clean-up will
 * run.
 */
function streamOf(chunks: AsyncGenerator<Uint8Array>, onFault?: (error: unknown) => void): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(controller) {
      const next = await chunks.next().catch((error) => {
        onFault?.(error);
        throw error;
      });
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    async cancel() {
      await chunks.return(undefined);
    },
  });
}
