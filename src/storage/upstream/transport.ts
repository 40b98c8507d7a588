/**
 * A streamed body. If `chunks` throws, the connection is closed, so that the upstream never receives a complete
 * request.
 */
export interface StreamedBody {
  readonly size: number;
  readonly chunks: AsyncIterable<Uint8Array>;
}

/** Header names are in lower case. Their values are text, which is UTF-8 on the wire. */
export type HeaderValues = Readonly<Record<string, string>>;

export interface TransportRequest {
  readonly method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  readonly origin: string;
  /** Path and query, in a form that a URL parser leaves as it is. */
  readonly target: string;
  /** Without `host` and `content-length`, which follow from the origin and the body. */
  readonly headers: HeaderValues;
  readonly body: Uint8Array | StreamedBody | undefined;
}

export interface Answer {
  readonly status: number;
  readonly headers: HeaderValues;
  /**
   * The bytes as they were sent, whatever their Content-Encoding. A stream that is cut short or stalls fails with
   * `ServiceUnavailable`.
   */
  readonly body: Uint8Array | ReadableStream<Uint8Array>;
}

/** Makes one HTTP request with the platform's own client. It follows no redirects and never retries. */
export interface Transport {
  send(request: TransportRequest): Promise<Answer>;
}

/** A request or response body up to this size is buffered whole, which costs less than a stream. */
export const SMALL_BODY_BYTES = 64 * 1024;

/** The upstream took too long to accept a connection, to take more of a request, or to send more of its answer. */
export class UpstreamTimeout extends Error {
  override readonly name = "UpstreamTimeout";

  constructor(options?: ErrorOptions) {
    super("The upstream timed out.", options);
  }
}
