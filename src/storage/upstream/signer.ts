import { HmacKey } from "../../base/hmac-key.ts";
import { remembering } from "../../base/memo.ts";
import { floorToSecond } from "../../base/time.ts";
import { canonicalRequest, deriveSigningKey, scopeText, stringToSign } from "../../sigv4/sign.ts";
import { ALGORITHM, type CredentialScope, toAmzDate } from "../../sigv4/signature.ts";
import type { UpstreamCredentials } from "./credentials.ts";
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
  readonly credentials: UpstreamCredentials;
  readonly amzDate: string;
  readonly scope: CredentialScope;
  readonly credential: string;
  readonly key: HmacKey;
}

/** Requests of one kind have the same names, so each list is put in order once. */
const signedWithHost = remembering(100, (names: string) => {
  const signedHeaders = [...names.split(";"), "host"].sort();
  return { signedHeaders, list: signedHeaders.join(";") };
});

/** Signs with the upstream's key. It covers only the headers that it is given, and none that a platform may add. */
export class Signer {
  readonly #region: string;
  #moment: Moment | undefined;

  constructor(region: string) {
    this.#region = region;
  }

  /** The headers to send. */
  sign(request: UnsignedRequest, credentials: UpstreamCredentials, time: number): HeaderValues {
    const { method, host, path, query, headers: given, payloadHash } = request;
    const { second, amzDate, scope, credential, key } = this.#momentOf(credentials, time);
    const sent: Record<string, string> = Object.assign({}, given);
    sent["x-amz-content-sha256"] = payloadHash;
    sent["x-amz-date"] = amzDate;
    if (credentials.sessionToken) sent["x-amz-security-token"] = credentials.sessionToken.reveal();
    const headers = { get: (name: string) => (name === "host" ? host : sent[name]) };
    const { signedHeaders, list } = signedWithHost(Object.keys(sent).join(";"));

    const canonical = canonicalRequest({ method, path, query, headers, signedHeaders, payloadHash });
    const signature = key.macHex(stringToSign(second, scope, canonical));
    sent.authorization = `${ALGORITHM} Credential=${credential}, SignedHeaders=${list}, Signature=${signature}`;
    return sent;
  }

  #momentOf(credentials: UpstreamCredentials, time: number): Moment {
    const second = floorToSecond(time);
    if (this.#moment?.second !== second || this.#moment.credentials !== credentials) {
      const amzDate = toAmzDate(second);
      const scope = { date: amzDate.slice(0, 8), region: this.#region, service: "s3" };
      const key = new HmacKey(deriveSigningKey(credentials.secretAccessKey, scope));
      const credential = `${credentials.accessKeyId}/${scopeText(scope)}`;
      this.#moment = { second, credentials, amzDate, scope, credential, key };
    }
    return this.#moment;
  }
}
