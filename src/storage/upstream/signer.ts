import { hmacSha256 } from "../../base/crypto.ts";
import { canonicalRequest } from "../../sigv4/canonical.ts";
import { toAmzDate } from "../../sigv4/date.ts";
import { deriveSigningKey, scopeText, stringToSign } from "../../sigv4/sign.ts";
import { ALGORITHM, type Scope } from "../../sigv4/signature.ts";
import type { UpstreamConfig } from "./config.ts";
import type { HeaderValues } from "./transport.ts";

export interface UnsignedRequest {
  readonly method: string;
  readonly host: string;
  /** Both in their canonical form. */
  readonly path: string;
  readonly query: string;
  readonly headers: HeaderValues;
  readonly payloadHash: string;
}

/** Signs with the upstream's key. It covers only the headers that it is given, and none that a platform may add. */
export class Signer {
  readonly #config: UpstreamConfig;
  #daily: { readonly date: string; readonly key: Uint8Array } | undefined;

  constructor(config: UpstreamConfig) {
    this.#config = config;
  }

  /** The headers to send. */
  sign(request: UnsignedRequest, time: number): HeaderValues {
    const amzDate = toAmzDate(time);
    const scope = { date: amzDate.slice(0, 8), region: this.#config.region, service: "s3" };
    const sent = { ...request.headers, "x-amz-content-sha256": request.payloadHash, "x-amz-date": amzDate };
    const headers = new Map(Object.entries(sent)).set("host", request.host);
    const signedHeaders = [...headers.keys()].sort();

    const text = stringToSign(time, scope, canonicalRequest({ ...request, headers, signedHeaders }));
    const fields = [
      `Credential=${this.#config.accessKeyId}/${scopeText(scope)}`,
      `SignedHeaders=${signedHeaders.join(";")}`,
      `Signature=${hmacSha256(this.#keyFor(scope), text).toString("hex")}`,
    ];
    return { ...sent, authorization: `${ALGORITHM} ${fields.join(", ")}` };
  }

  #keyFor(scope: Scope): Uint8Array {
    if (this.#daily?.date !== scope.date) {
      this.#daily = { date: scope.date, key: deriveSigningKey(this.#config.secretAccessKey, scope) };
    }
    return this.#daily.key;
  }
}
