import { hash } from "node:crypto";
import { crc32 } from "node:zlib";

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
