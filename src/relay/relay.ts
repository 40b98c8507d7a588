import { ServiceError } from "../base/errors.ts";
import { type Exchange, joined, type Reply } from "../base/http.ts";
import { SECOND } from "../base/time.ts";
import type { BodyReader } from "./body-reader.ts";
import type { Envelope, ReplyHead } from "./envelope.ts";
import type { IssuerClient } from "./issuer-client.ts";

/** A read's answer begins at once. A write may take as long as its body, or its copy, does. */
const READ_TIMEOUT = 15 * SECOND;

interface RelayServices {
  readonly issuer: IssuerClient;
  readonly domains: readonly string[];
}

/** Has the issuer serve a request. `lead` is what has been read of its body, and the request holds the rest. */
export async function relay(
  { request, requestId, markRelayed, markProven }: Exchange,
  { lead, restSha256 }: { readonly lead: Buffer; readonly restSha256?: string },
  { issuer, domains }: RelayServices,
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
    // The lane is full, but the request has taken effect. Its reply leaves from the place that it has.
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

/** An answer that breaks off must break the client's connection, or the client would wait for the missing bytes. */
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

/** It reads one chunk ahead, so the generator has begun, and will clean up, by the time that anyone can cancel it. */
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
