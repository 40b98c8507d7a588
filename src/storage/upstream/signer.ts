import { HmacKey } from "../../base/hmac-key.ts";
import { floorToSecond } from "../../base/time.ts";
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

/** What all requests of one second share. */
interface Moment {
  readonly second: number;
  readonly amzDate: string;
  readonly scope: Scope;
  readonly key: HmacKey;
}

/** Signs with the upstream's key. It covers only the headers that it is given, and none that a platform may add. */
export class Signer {
  readonly #config: UpstreamConfig;
  #moment: Moment | undefined;

  constructor(config: UpstreamConfig) {
    this.#config = config;
  }

  /** The headers to send. */
  sign({ method, host, path, query, headers: given, payloadHash }: UnsignedRequest, time: number): HeaderValues {
    const { second, amzDate, scope, key } = this.#momentOf(time);
    const sent: Record<string, string> = Object.assign({}, given);
    sent["x-amz-content-sha256"] = payloadHash;
    sent["x-amz-date"] = amzDate;
    const headers = new Map(Object.entries(sent)).set("host", host);
    const signedHeaders = [...headers.keys()].sort();

    const canonical = canonicalRequest({ method, path, query, headers, signedHeaders, payloadHash });
    const signature = key.mac(stringToSign(second, scope, canonical)).toString("hex");
    const credential = `${this.#config.accessKeyId}/${scopeText(scope)}`;
    sent.authorization = `${ALGORITHM} Credential=${credential}, SignedHeaders=${signedHeaders.join(";")}, Signature=${signature}`;
    return sent;
  }

  #momentOf(time: number): Moment {
    const second = floorToSecond(time);
    if (this.#moment?.second !== second) {
      const amzDate = toAmzDate(second);
      const scope = { date: amzDate.slice(0, 8), region: this.#config.region, service: "s3" };
      const key = new HmacKey(deriveSigningKey(this.#config.secretAccessKey, scope));
      this.#moment = { second, amzDate, scope, key };
    }
    return this.#moment;
  }
}
