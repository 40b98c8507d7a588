// Signs many requests quickly, with the headers that the JavaScript SDK sends. It shares no code with the product.
import { hash, randomUUID } from "node:crypto";

export const REGION = "us-east-1";

const BLOCK_BYTES = 64;
const EMPTY_HASH = hash("sha256", "");
const USER_AGENT = "aws-sdk-js/3.1193.0 ua/2.1 os/linux#6.1.0 lang/js md/nodejs#20.20.2 api/s3#3.1193.0 m/N,E,J,e";

/** No two are alike, since the invocation id is signed too. */
export function unsignedHeaders(host, { sessionToken }, tokenHeader = "x-amz-s3session-token") {
  return {
    host,
    "amz-sdk-invocation-id": randomUUID(),
    "amz-sdk-request": "attempt=1; max=3",
    "x-amz-user-agent": "aws-sdk-js/3.1193.0",
    "x-amz-content-sha256": EMPTY_HASH,
    ...(sessionToken && { [tokenHeader]: sessionToken }),
  };
}

/** Gives a function that signs a request. Its target must be in canonical form already, with its query in order. */
export function signer(host, credentials, { service = "s3express", tokenHeader } = {}) {
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  const scope = `${time.slice(0, 8)}/${REGION}/${service}/aws4_request`;
  const signingKey = scope.split("/").reduce(hmac, Buffer.from(`AWS4${credentials.secretAccessKey}`));

  return ({ method = "GET", target, headers: given, body }) => {
    const headers = unsignedHeaders(host, credentials, tokenHeader);
    headers["x-amz-date"] = time;
    if (body !== undefined) headers["content-length"] = String(Buffer.byteLength(body));
    Object.assign(headers, given);

    const [path, query = ""] = target.split("?");
    const names = Object.keys(headers).sort();
    const lines = names.map((name) => `${name}:${headers[name]}\n`).join("");
    const canonical = [method, path, query, lines, names.join(";"), headers["x-amz-content-sha256"]].join("\n");
    const signature = hmac(signingKey, `AWS4-HMAC-SHA256\n${time}\n${scope}\n${hash("sha256", canonical)}`);
    headers["user-agent"] = USER_AGENT;
    headers.authorization =
      `AWS4-HMAC-SHA256 Credential=${credentials.accessKeyId}/${scope}, ` +
      `SignedHeaders=${names.join(";")}, Signature=${signature.toString("hex")}`;
    return { method, target, headers, body };
  };
}

export function signerFor({ url }, credentials, options) {
  return signer(new URL(url).host, credentials, options);
}

/** RFC 2104, for keys of one block at most. The native objects of `createHmac` would count in the memory rows. */
function hmac(key, text) {
  function padded(pad, message) {
    const bytes = Buffer.allocUnsafe(BLOCK_BYTES + message.length).fill(pad);
    for (let at = 0; at < key.length; at++) bytes[at] ^= key[at];
    bytes.write(message, BLOCK_BYTES, "latin1");
    return bytes;
  }
  const inner = hash("sha256", padded(0x36, text), "latin1");
  return Buffer.from(hash("sha256", padded(0x5c, inner), "latin1"), "latin1");
}
