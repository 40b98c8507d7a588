import { StartupError } from "../../base/errors.ts";
import type { Clock } from "../../base/log.ts";
import { percentEncodePath } from "../../base/target.ts";
import { type XmlElements, xmlReply } from "../../s3/xml.ts";
import { canonicalQuery, RequestSigner } from "../../sigv4/sign.ts";
import { discard, unavailable } from "./answers.ts";
import { UPSTREAM_BUCKET_NAME, type UpstreamConfig } from "./config.ts";
import type { CredentialSource, UpstreamCredentials } from "./credentials.ts";
import { toPayload } from "./payload.ts";
import { type Answer, type HeaderValues, type Transport, type TransportRequest, UpstreamTimeout } from "./transport.ts";

const RETRYABLE_STATUSES = [429, 500, 502, 503, 504];
/** The longest delay before each retry, in milliseconds. The client's SDK has its own retries, with longer delays. */
const RETRY_DELAYS = [50, 200];

export interface Call {
  readonly method: TransportRequest["method"];
  /** "" is the configured bucket. */
  readonly bucket: string;
  /** The object's full name in that bucket. A request for the bucket itself has none. */
  readonly name?: string;
  readonly query?: Readonly<Record<string, string | undefined>>;
  readonly headers?: HeaderValues;
  readonly body?: TransportRequest["body"];
  /** Set for a body that is already encoded, which is then sent unchanged. */
  readonly payloadHash?: string;
  /** Sends `Accept-Encoding: gzip`, so that the upstream does not decompress an object that is stored with gzip. */
  readonly acceptsGzip?: boolean;
  /**
   * Marks a write that is safe to retry, because it does no harm if it happens twice or late. Reads are always safe to
   * retry.
   */
  readonly repeatable?: boolean;
}

/** Makes signed requests to the upstream. */
export class UpstreamClient {
  readonly config: UpstreamConfig;
  readonly #transport: Transport;
  readonly #now: Clock;
  readonly #endpoint: URL;
  readonly #signer: RequestSigner;
  readonly #credentials: CredentialSource;

  constructor(config: UpstreamConfig, transport: Transport, now: Clock, credentials = fixedCredentials(config)) {
    this.config = config;
    this.#transport = transport;
    this.#now = now;
    this.#endpoint = new URL(config.endpoint);
    this.#signer = new RequestSigner(config.region, "s3");
    this.#credentials = credentials;
  }

  /**
   * Returns the response whatever its status. The caller must read or discard its body. If there is no response, this
   * throws `ServiceUnavailable`, with a cause that is meant for the log.
   */
  async send(call: Call): Promise<Answer> {
    const request = this.#prepare(call, await this.#credentials());
    const mayRetry = call.repeatable || call.method === "GET" || call.method === "HEAD";
    for (let attempt = 0; ; attempt++) {
      const pause = mayRetry ? RETRY_DELAYS[attempt] : undefined;
      try {
        const answer = await this.#transport.send(request);
        if (pause === undefined || !RETRYABLE_STATUSES.includes(answer.status)) return answer;
        await discard(answer);
      } catch (error) {
        // A time-out is not retried: the client has waited long enough, and the upstream does not need more load.
        if (pause === undefined || error instanceof UpstreamTimeout) throw unavailable(error);
      }
      await new Promise((resolve) => setTimeout(resolve, pause * Math.random()));
    }
  }

  #prepare(call: Call, credentials: UpstreamCredentials): TransportRequest {
    const { method, bucket, name, query = {} } = call;
    const content = { headers: call.headers ?? {}, body: call.body };
    const { headers, body, payloadHash } = call.payloadHash
      ? { ...content, payloadHash: call.payloadHash }
      : toPayload(this.config, method, content);
    const { host, path } = this.#address(bucket || this.config.bucket, name);
    const parameters = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
    const queryText = canonicalQuery(parameters);
    const unsigned = { method, host, path, query: queryText, headers, payloadHash };
    const signed = this.#signer.sign(unsigned, credentials, this.#now());
    return {
      method,
      origin: `${this.#endpoint.protocol}//${host}`,
      target: queryText === "" ? path : `${path}?${queryText}`,
      // Cloudflare and Google change this header before the signature is checked, so it is not signed.
      headers: call.acceptsGzip ? { ...signed, "accept-encoding": "gzip" } : signed,
      body,
    };
  }

  /**
   * Every upstream URL is built here. All but unreserved characters and "/" are percent-encoded, so a name can affect
   * only the path.
   */
  #address(bucket: string, name: string | undefined): { host: string; path: string } {
    if (!UPSTREAM_BUCKET_NAME.test(bucket) || (name !== undefined && !isAddressable(name))) {
      throw new Error("This upstream bucket or name is unsafe in a URL, and should have been refused earlier.");
    }
    const { host } = this.#endpoint;
    const path = name === undefined ? "" : `/${percentEncodePath(name)}`;
    if (this.config.virtualHosts) return { host: `${bucket.toLowerCase()}.${host}`, path: path || "/" };
    return { host, path: `/${bucket}${path}` };
  }
}

/**
 * Whether a name reaches the upstream unchanged. `fetch`, proxies and some stores resolve dot segments, and stores on
 * Windows also do so between backslashes. Stores that are written in C end a name at NUL. Either would address a
 * different object from the one that was authorized.
 */
export function isAddressable(name: string): boolean {
  return name !== "" && !name.includes("\0") && !/(^|[/\\])\.\.?([/\\]|$)/.test(name);
}

export function xmlBody(root: string, children: XmlElements): Buffer {
  return Buffer.from(String(xmlReply(root, children).body));
}

function fixedCredentials({ credentials }: UpstreamConfig): CredentialSource {
  if (credentials !== "aws-sdk") return () => credentials;
  throw new StartupError(
    "BUCKETPASS_UPSTREAM_CREDENTIALS=aws-sdk works on Node only. Give the upstream's key instead.",
  );
}
