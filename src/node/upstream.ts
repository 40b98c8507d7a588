// Opens the upstream store on Node, with a transport that is built on undici.
import type { Dispatcher, Pool } from "undici";
import { isAscii } from "../base/encoding.ts";
import type { Clock, Log } from "../base/log.ts";
import { toWire } from "../base/wire.ts";
import { unavailable } from "../storage/upstream/answers.ts";
import { UpstreamClient } from "../storage/upstream/client.ts";
import type { UpstreamConfig } from "../storage/upstream/config.ts";
import { createUpstreamStore } from "../storage/upstream/store.ts";
import {
  type Answer,
  type HeaderValues,
  SMALL_BODY_BYTES,
  type Transport,
  type TransportRequest,
  UpstreamTimeout,
} from "../storage/upstream/transport.ts";
import { sdkCredentials } from "./aws-credentials.ts";
import { connectionsTo } from "./connection-pool.ts";

/** Makes no request, so a server starts while its upstream is down. */
export function openUpstreamStore(config: UpstreamConfig, { now, log }: { now: Clock; log: Log }) {
  const transport = createNodeTransport(config);
  const client = new UpstreamClient(config, transport, now, sdkCredentials(config, { now, log }));
  return { ...createUpstreamStore(client, { now, log }), close: transport.close };
}

/** How much of a response may be buffered for a slow reader before the socket is paused. */
const READ_AHEAD = new ByteLengthQueuingStrategy({ highWaterMark: 256 * 1024 });

interface NodeTransport extends Transport {
  close(): Promise<void>;
}

/**
 * Keeps connections open, in a pool for each host. A pool has no upper limit: a copy holds one connection while it
 * waits for a second, and a few slow clients must not hold up the rest.
 */
export function createNodeTransport({ timeout }: { readonly timeout: number }): NodeTransport {
  const pools = new Map<string, Pool>();

  function poolFor(origin: string): Pool {
    const pool = pools.get(origin) ?? connectionsTo(new URL(origin), timeout);
    pools.set(origin, pool);
    return pool;
  }

  return {
    send: (request) =>
      new Promise((resolve, reject) => {
        poolFor(request.origin).dispatch(toDispatch(request), new Receiver(resolve, reject));
      }),
    async close() {
      await Promise.all([...pools.values()].map((pool) => pool.destroy()));
    },
  };
}

function toDispatch({ method, target, headers, body }: TransportRequest): Dispatcher.DispatchOptions {
  const lines: string[] = [];
  for (const name in headers) lines.push(name, toWire(headers[name] ?? ""));
  // Unless it is told otherwise, undici closes the connection after a HEAD.
  const options: Dispatcher.DispatchOptions = { method, path: target, headers: lines, reset: false };
  if (body === undefined || body instanceof Uint8Array) return Object.assign(options, { body });
  lines.push("content-length", String(body.size));
  // undici takes any async iterable, although its types name only streams.
  return { ...options, body: body.chunks as Dispatcher.DispatchOptions["body"] };
}

/**
 * Resolves with a small response whole, once it has ended, and with any other as a stream, as soon as its headers
 * arrive.
 */
class Receiver implements Dispatcher.DispatchHandler {
  readonly #resolve: (answer: Answer) => void;
  readonly #reject: (error: unknown) => void;
  readonly #chunks: Buffer[] = [];
  #status = 0;
  #bytesToCome = 0;
  #headers: HeaderValues = {};
  #stream: ReadableStreamDefaultController<Uint8Array> | undefined;

  constructor(resolve: (answer: Answer) => void, reject: (error: unknown) => void) {
    this.#resolve = resolve;
    this.#reject = reject;
  }

  /** undici checks for this method to tell this handler interface from its older one. */
  onRequestStart(): void {}

  onResponseStart(exchange: Dispatcher.DispatchController, status: number, headers: RawHeaders): void {
    if (status < 200) return;
    this.#status = status;
    this.#headers = readHeaders(headers);
    this.#bytesToCome = Number(headers["content-length"] ?? Number.POSITIVE_INFINITY);
    if (status === 204 || this.#bytesToCome <= SMALL_BODY_BYTES) return;

    const source = {
      start: (stream: ReadableStreamDefaultController<Uint8Array>) => {
        this.#stream = stream;
      },
      pull: () => exchange.resume(),
      cancel: () => {
        this.#stream = undefined;
        exchange.abort(new Error("The answer is no longer wanted."));
      },
    };
    this.#resolve({ status, headers: this.#headers, body: new ReadableStream<Uint8Array>(source, READ_AHEAD) });
  }

  onResponseData(exchange: Dispatcher.DispatchController, chunk: Buffer): void {
    if (!this.#stream) {
      this.#chunks.push(chunk);
      return;
    }
    if (chunk.length > 0) this.#stream.enqueue(chunk);
    this.#bytesToCome -= chunk.length;
    // Never pause on the last bytes. The upstream would see an idle connection and close it, which would fail a
    // complete response.
    if (this.#bytesToCome > 0 && (this.#stream.desiredSize ?? 0) <= 0) exchange.pause();
  }

  onResponseEnd(): void {
    if (this.#stream) this.#stream.close();
    else this.#resolve({ status: this.#status, headers: this.#headers, body: joined(this.#chunks) });
  }

  onResponseError(_exchange: Dispatcher.DispatchController, cause: Error & { code?: unknown }): void {
    const error = /^UND_ERR_\w+_TIMEOUT$/.test(String(cause.code)) ? new UpstreamTimeout({ cause }) : cause;
    if (this.#stream) this.#stream.error(unavailable(error));
    else this.#reject(error);
  }
}

function joined(chunks: readonly Buffer[]): Buffer {
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
}

type RawHeaders = Record<string, string | string[] | undefined>;

function readHeaders(raw: RawHeaders): HeaderValues {
  const headers: Record<string, string> = {};
  for (const name in raw) {
    const values = raw[name] ?? "";
    const value = typeof values === "string" ? values : values.join(",");
    headers[name] = isAscii(value) ? value : Buffer.from(value, "latin1").toString();
  }
  return headers;
}
