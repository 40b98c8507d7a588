import { ServiceError } from "./errors.ts";

/**
 * A request as it came off the wire. Signatures are checked and routes are chosen from this alone, because `URL`,
 * `Request` and routers all tidy up what they are given, and then what was signed is not what is served.
 */
export interface RawRequest {
  readonly method: string;
  /** Path and query, exactly as sent. */
  readonly target: string;
  /** By lower-case name. The values of a repeated header are joined by ",". */
  readonly headers: ReadonlyMap<string, string>;
  /** Can be iterated once. Nothing is read from the client before that. */
  readonly body: AsyncIterable<Uint8Array> | undefined;
  /** What the platform knows of the connection; never taken from a header that the client can set. */
  readonly sourceIp: string | undefined;
  readonly secureTransport: boolean;
}

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface Reply {
  readonly status: number;
  /** By lower-case name. A streamed body needs `content-length`. */
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array | ReadableStream<Uint8Array> | undefined;
}

/** Runs work off the request's path, even after the reply has left. A failure is logged. */
export type Defer = (work: () => Promise<void>) => void;

/** A request's place among those in flight. */
export interface Slot {
  release(): void;
  /** For a platform that can drop a request without a word: the place lapses unless this is called again in time. */
  holdFor(milliseconds: number): void;
}

/** What is known of the sender of a request. `relayed` is a validator's word for one whom its issuer is serving. */
export type SenderState = "unproven" | "relayed" | "proven";

/** The connection that a request came on. */
export interface Connection {
  /** Decides which connections are closed first when there are too many. */
  mark(state: SenderState): void;
  /** Breaks off the reply. */
  cut(): void;
}

/** One request, as a platform hands it to the app. */
export interface Exchange {
  readonly request: RawRequest;
  readonly requestId: string;
  readonly defer: Defer;
  respond(reply: Reply): Response;
  /** Holds the place until the reply's body has left or the client has gone. Someone else's server cannot tell that. */
  occupy?(place: Slot): void;
  readonly connection?: Connection | undefined;
  /** For a platform on which one request may not touch another's streams: runs the action soon, as this request's own. */
  interrupt?(action: () => void): void;
  /** Called before a validator relays the request. From then on the issuer decides how long its body may take. */
  markRelayed?(): void;
  /** Called once the sender has proven a credential. Throws `SlowDown` if there is no room among such requests. */
  markProven?(): void;
}

/** Reports a connection that breaks in mid-body as the client's fault, and not as ours. */
export async function* clientBody(open: () => AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  try {
    yield* open();
  } catch (cause) {
    throw new ServiceError("IncompleteBody", "The connection ended before the request body did.", { cause });
  }
}

/** Reads a whole body, or gives `undefined` as soon as it proves longer than `limit`. */
export async function readUpTo(body: Chunks | undefined, limit: number): Promise<Buffer | undefined> {
  const buffer = new ByteBuffer(limit);
  for await (const chunk of body ?? []) {
    if (buffer.fill(chunk).length > 0) return undefined;
  }
  return buffer.bytes;
}

/** A body that begins with bytes which are at hand. */
export async function* joined(first: Uint8Array, rest: Chunks = []): AsyncGenerator<Uint8Array> {
  if (first.length > 0) yield first;
  yield* rest;
}

/**
 * Copies bytes into one growing buffer. A list of the chunks would cost a hundred times their size if they are tiny, and
 * it is the sender who decides that.
 */
export class ByteBuffer {
  readonly #limit: number;
  #space = Buffer.alloc(0);
  #size = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Good until the buffer is cleared. */
  get bytes(): Buffer {
    return this.#space.subarray(0, this.#size);
  }

  /** Takes as much as the limit leaves room for, and gives back the rest. */
  fill(chunk: Uint8Array): Uint8Array {
    const taken = chunk.subarray(0, this.#limit - this.#size);
    const size = this.#size + taken.length;
    if (size > this.#space.length) {
      const larger = Buffer.alloc(Math.min(Math.max(size, 2 * this.#space.length), this.#limit));
      larger.set(this.bytes);
      this.#space = larger;
    }
    this.#space.set(taken, this.#size);
    this.#size = size;
    return chunk.subarray(taken.length);
  }

  clear(): void {
    this.#size = 0;
  }
}
