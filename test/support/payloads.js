import { createHmac, hash } from "node:crypto";
import { crc32 } from "node:zlib";
import { sign } from "./signing.js";

/** For each payload mode, the `headers` and `body` of a request that carries these bytes. */
export const PAYLOAD_MODES = {
  "hex digest": (data) => ({ headers: { "x-amz-content-sha256": hash("sha256", data) }, body: data }),
  "UNSIGNED-PAYLOAD": (data) => ({ headers: { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" }, body: data }),
  "STREAMING-UNSIGNED-PAYLOAD-TRAILER": (data) => awsChunked(data),
};

/** aws-chunked framing in chunks of `chunkSize`, inside HTTP chunks of `pieceSize`. Trailers are whole lines. */
export function awsChunked(data, options = {}) {
  const { chunkSize = 8192, pieceSize = 65_536, trailers = [`x-amz-checksum-crc32:${crc32Of(data)}`] } = options;
  const chunks = cut(data, chunkSize).flatMap((chunk) => [`${chunk.length.toString(16)}\r\n`, chunk, "\r\n"]);
  const parts = [...chunks, "0\r\n", ...trailers.map((line) => `${line}\r\n`), "\r\n"];
  return {
    headers: {
      "content-encoding": "aws-chunked",
      "x-amz-content-sha256": "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
      "x-amz-decoded-content-length": String(Buffer.byteLength(data)),
      "x-amz-trailer": "x-amz-checksum-crc32",
    },
    body: cut(Buffer.concat(parts.map((part) => Buffer.from(part))), pieceSize),
  };
}

/** The two modes in which each chunk is signed, and whether a signed trailer follows. */
export const SIGNED_CHUNK_MODES = {
  "STREAMING-AWS4-HMAC-SHA256-PAYLOAD": { trailer: false },
  "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER": { trailer: true },
};

/**
 * Like `sign`, for a request whose body goes in signed chunks. The result's body is a list of frames, which a test can
 * alter: one for each chunk, the empty one included, and one for the trailers. `checksum` replaces the true CRC32.
 */
export async function signInChunks(server, credentials, request, { trailer, chunkSize = 8192, checksum } = {}) {
  const data = request.body ?? "";
  const framing = {
    ...awsChunked(data).headers,
    "x-amz-content-sha256": `STREAMING-AWS4-HMAC-SHA256-PAYLOAD${trailer ? "-TRAILER" : ""}`,
    "x-amz-trailer": trailer ? "x-amz-checksum-crc32" : undefined,
  };
  const signed = await sign(server, credentials, { ...request, headers: { ...framing, ...request.headers } });
  const signNext = chainOf(signed.headers, credentials);

  const frames = [...cut(data, chunkSize), Buffer.alloc(0)].map((chunk) => {
    const signature = signNext("PAYLOAD", hash("sha256", ""), hash("sha256", chunk));
    const head = `${chunk.length.toString(16)};chunk-signature=${signature}\r\n`;
    return Buffer.concat([Buffer.from(head), chunk, Buffer.from(chunk.length > 0 ? "\r\n" : "")]);
  });
  const line = `x-amz-checksum-crc32:${checksum ?? crc32Of(data)}`;
  const end = trailer
    ? `${line}\r\nx-amz-trailer-signature:${signNext("TRAILER", hash("sha256", `${line}\n`))}\r\n`
    : "";
  return { ...signed, body: [...frames, Buffer.from(`${end}\r\n`)] };
}

function chainOf({ authorization, "x-amz-date": date }, { secretAccessKey }) {
  const scope = /Credential=[^/]+\/([^,]+)/.exec(authorization)[1];
  let previous = authorization.slice(-64);
  return (kind, ...hashes) => {
    const text = [`AWS4-HMAC-SHA256-${kind}`, date, scope, previous, ...hashes].join("\n");
    previous = signText(text, secretAccessKey, scope);
    return previous;
  };
}

/** The Version 4 signature of any text, in hex. `scope` is the credential without its key id. */
export function signText(text, secretAccessKey, scope) {
  const hmac = (key, data) => createHmac("sha256", key).update(data).digest();
  return [...scope.split("/"), text].reduce(hmac, `AWS4${secretAccessKey}`).toString("hex");
}

/** The `headers` and `body` of multipart/form-data with these name and value pairs. A third item is a file name. */
export function multipart(parts) {
  const boundary = "----form-boundary";
  const pieces = parts.flatMap(([name, value, filename]) => {
    const disposition = `form-data; name="${name}"${filename === undefined ? "" : `; filename="${filename}"`}`;
    return [`--${boundary}\r\nContent-Disposition: ${disposition}\r\n\r\n`, value, "\r\n"];
  });
  return {
    headers: { "content-type": `multipart/form-data; boundary=${boundary}` },
    body: Buffer.concat([...pieces, `--${boundary}--\r\n`].map((piece) => Buffer.from(piece))),
  };
}

export function cut(data, size) {
  const bytes = Buffer.from(data);
  const pieces = [];
  for (let at = 0; at < bytes.length; at += size) pieces.push(bytes.subarray(at, at + size));
  return pieces;
}

/** In base64, as S3 writes it. */
export function crc32Of(data) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(crc32(data));
  return bytes.toString("base64");
}

export function etagOf(data) {
  return `"${hash("md5", data)}"`;
}
