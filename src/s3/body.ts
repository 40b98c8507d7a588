import { ServiceError } from "../base/errors.ts";
import { decodeAwsChunked } from "./aws-chunked.ts";
import { Integrity } from "./integrity.ts";
import type { VerifiedBody } from "./object.ts";
import type { Payload } from "./payload.ts";
import type { ParsedRequest } from "./request.ts";

/** Checks the headers that describe a body, at once, and the body itself while it is read. */
export function openBody(request: ParsedRequest, payload: Payload, maxBytes: number): VerifiedBody {
  const size = declaredSize(request, payload);
  if (size > maxBytes)
    throw new ServiceError("EntityTooLarge", `This request's body may have ${maxBytes} bytes at most.`);
  const integrity = new Integrity(request, payload);
  return { size, chunks: verifiedChunks(payload, size, integrity), checksum: () => integrity.checksum };
}

/** For the small bodies that describe a call. */
export async function readWholeBody(request: ParsedRequest, payload: Payload, maxBytes: number): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of openBody(request, payload, maxBytes).chunks) chunks.push(chunk);
  return Buffer.concat(chunks);
}

function declaredSize({ headers, raw }: ParsedRequest, payload: Payload): number {
  const isFramed = payload.mode === "unsigned-trailer";
  if (!isFramed && /aws-chunked/i.test(headers.get("content-encoding") ?? "")) {
    // Otherwise the framing would be stored as if it were the object.
    throw new ServiceError("InvalidRequest", "An aws-chunked body needs a STREAMING- x-amz-content-sha256.");
  }
  if (payload.bufferedSize !== undefined) return payload.bufferedSize;

  const name = isFramed ? "x-amz-decoded-content-length" : "content-length";
  const size = headers.get(name) ?? (isFramed || raw.body ? undefined : "0");
  if (size === undefined) throw new ServiceError("MissingContentLength", `The request needs the header ${name}.`);
  if (!/^\d+$/.test(size)) throw new ServiceError("InvalidArgument", `The header ${name} must be a number of bytes.`);
  return Number(size);
}

async function* verifiedChunks(payload: Payload, size: number, integrity: Integrity): AsyncGenerator<Uint8Array> {
  const trailers = new Map<string, string>();
  const source = payload.source ?? [];
  const data = payload.mode === "unsigned-trailer" ? decodeAwsChunked(source, trailers) : source;

  let received = 0;
  let last: Uint8Array | undefined;
  for await (const chunk of data) {
    if (chunk.length === 0) continue;
    received += chunk.length;
    if (received > size)
      throw new ServiceError("IncompleteBody", `The body is longer than the ${size} bytes declared.`);
    integrity.update(chunk);
    // A store may commit as soon as it has `size` bytes, so the last ones wait for the verdict.
    if (received === size) last = chunk;
    else yield chunk;
  }
  if (received < size)
    throw new ServiceError("IncompleteBody", `The body has ${received} of the ${size} bytes declared.`);
  integrity.verify(trailers);
  if (last) yield last;
}
