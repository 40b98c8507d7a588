import { createHash, createHmac } from "node:crypto";
import { SignatureV4 } from "@smithy/signature-v4";
import { send, withoutUndefined } from "./http.js";

/** Signs a request and sends it. Credentials are a key or a session; see `send` for the request. */
export async function sendSigned(server, credentials, request, options) {
  return send(server, await sign(server, credentials, request, options));
}

/**
 * Signs with AWS's own signer, which shares no code with the verifier under test. The result can be altered before it
 * is sent. The options are `service`, `region`, `date`, `tokenHeader`, `unsigned` (names of headers) and `applyChecksum`
 * (false leaves x-amz-content-sha256 out).
 */
export async function sign(server, credentials, request, options = {}) {
  const { headers } = await signerFor(credentials, options).sign(toSmithy(server, credentials, request, options), {
    signingDate: options.date,
    unsignableHeaders: new Set(options.unsigned),
  });
  return { ...request, headers: { ...request.headers, ...headers } };
}

/** Signs in the query, into which `x-amz-*` headers move as well. The options are those of `sign`, and `expiresIn`. */
export async function presign(server, credentials, request, options = {}) {
  const unsignedBody = { ...request, headers: { "x-amz-content-sha256": "UNSIGNED-PAYLOAD", ...request.headers } };
  const { path, query, headers } = await signerFor(credentials, options).presign(
    toSmithy(server, credentials, unsignedBody, options),
    { signingDate: options.date, expiresIn: options.expiresIn, unsignableHeaders: new Set(options.unsigned) },
  );
  return { ...request, headers, target: `${path}?${new URLSearchParams(query)}` };
}

/** A copy of a request with these headers added, replaced or, by `undefined`, removed. */
export function withHeaders(request, headers) {
  return { ...request, headers: { ...request.headers, ...headers } };
}

function signerFor({ accessKeyId, secretAccessKey }, { service = "s3express", region = "us-east-1", applyChecksum }) {
  const credentials = { accessKeyId, secretAccessKey };
  return new SignatureV4({ credentials, service, region, applyChecksum, sha256: Sha256, uriEscapePath: false });
}

function toSmithy(server, { sessionToken }, request, { tokenHeader = "x-amz-s3session-token" }) {
  const { method = "GET", target, headers, body = [] } = request;
  const [path, ...query] = target.split("?");
  const parameters = new URLSearchParams(query.join("?"));
  return {
    method,
    path,
    query: Object.fromEntries([...parameters.keys()].map((name) => [name, parameters.getAll(name)])),
    headers: withoutUndefined({ host: new URL(server.url).host, [tokenHeader]: sessionToken, ...headers }),
    body: Buffer.concat([body].flat().map((piece) => Buffer.from(piece))),
  };
}

class Sha256 {
  #hash;

  constructor(secret) {
    this.#hash = secret === undefined ? createHash("sha256") : createHmac("sha256", secret);
  }

  update(data) {
    this.#hash.update(data);
  }

  async digest() {
    return this.#hash.digest();
  }
}
