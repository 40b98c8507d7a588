// AWS's signer for JavaScript, set up as the S3 client does on Node.
import { createHash, createHmac } from "node:crypto";
import { SignatureV4 } from "@smithy/signature-v4";
import { REGION, unsignedHeaders } from "../requests.js";

export function smithySigner({ accessKeyId, secretAccessKey }) {
  const credentials = { accessKeyId, secretAccessKey };
  return new SignatureV4({ credentials, service: "s3express", region: REGION, sha256, uriEscapePath: false });
}

export function smithyUnsigned(host, session, path) {
  return { method: "GET", path, query: { "x-id": "GetObject" }, headers: unsignedHeaders(host, session) };
}

/** Node's own objects have the two methods that the signer calls, so nothing comes between them. */
function sha256(secret) {
  return secret === undefined ? createHash("sha256") : createHmac("sha256", secret);
}
