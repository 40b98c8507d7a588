import type { FixedLengthStream as FixedLengthStreamClass } from "@cloudflare/workers-types";
import { unavailable } from "../storage/upstream/answers.ts";
import {
  type Answer,
  SMALL_BODY_BYTES,
  type StreamedBody,
  type Transport,
  type TransportRequest,
  UpstreamTimeout,
} from "../storage/upstream/transport.ts";

declare const FixedLengthStream: new (
  ...parameters: ConstructorParameters<typeof FixedLengthStreamClass>
) => TransformStream<Uint8Array, Uint8Array>;

const READ_BYTES = 64 * 1024;

/** The runtime pools the connections. It has no time-outs, so each wait for the upstream gets one here. */
export function createWorkerTransport({ timeout }: { readonly timeout: number }): Transport {
  return {
    async send(request) {
      const exchange = new Exchange(timeout);
      const { body } = request;
      const isStreamed = body !== undefined && !(body instanceof Uint8Array);
      const response = await (isStreamed
        ? sendStreamed(exchange, request, body)
        : exchange.wait(exchange.start(request, body)));
      return readAnswer(exchange, response);
    },
  };
}

class Exchange {
  readonly #aborter = new AbortController();
  readonly #timeout: number;

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  start({ method, origin, target, headers }: TransportRequest, body: RequestInit["body"]): Promise<Response> {
    const init = {
      method,
      // Cloudflare would otherwise offer compression, and the length and the ETag would not be the object's.
      headers: { "accept-encoding": "identity", ...headers },
      body,
      signal: this.#aborter.signal,
      redirect: "manual",
      // On its way through Cloudflare's cache, a HEAD can become a GET, which the signature does not cover. A write
      // must go without this, as it adds `Cache-Control: no-cache`, which the upstream would keep with the object.
      cache: method === "GET" || method === "HEAD" ? "no-store" : undefined,
      // An object that is stored compressed stays so.
      encodeResponseBody: "manual",
    } as const;
    return fetch(origin + target, init);
  }

  /** Ends the whole exchange if this step fails or takes too long. */
  async wait<Result>(step: Promise<Result>): Promise<Result> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new UpstreamTimeout()), this.#timeout);
    });
    try {
      return await Promise.race([step, deadline]);
    } catch (error) {
      this.abort();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  abort(): void {
    this.#aborter.abort();
  }
}

/** The time-out covers only the waits for the upstream, not the waits for a slow client's next chunk. */
async function sendStreamed(exchange: Exchange, request: TransportRequest, body: StreamedBody): Promise<Response> {
  // Any other stream would be sent in chunked encoding, which S3 refuses.
  const { readable, writable } = new FixedLengthStream(body.size);
  const writer = writable.getWriter();
  const response = exchange.start(request, readable);

  async function pump(): Promise<Response> {
    try {
      for await (const chunk of body.chunks) await exchange.wait(writer.write(chunk));
      await exchange.wait(writer.close());
    } catch (error) {
      exchange.abort();
      // This can only fail on a stream that has stopped already.
      writer.abort(error).catch(() => {});
      throw error;
    }
    return exchange.wait(response);
  }

  // A refusal can come before the body has been sent.
  return Promise.race([pump(), response]);
}

async function readAnswer(exchange: Exchange, response: Response): Promise<Answer> {
  const { status, body } = response;
  const headers = Object.fromEntries(response.headers);
  if (!body) return { status, headers, body: new Uint8Array() };
  if (Number(headers["content-length"]) <= SMALL_BODY_BYTES) {
    return { status, headers, body: new Uint8Array(await exchange.wait(response.arrayBuffer())) };
  }

  // The default reader gives 4 KiB at a time.
  const reader = body.getReader({ mode: "byob" });
  const watched = new ReadableStream<Uint8Array>({
    async pull(stream) {
      const next = await exchange.wait(reader.read(new Uint8Array(READ_BYTES))).catch((error) => {
        throw unavailable(error);
      });
      if (next.done) stream.close();
      else stream.enqueue(next.value);
    },
    cancel: () => exchange.abort(),
  });
  return { status, headers, body: watched };
}
