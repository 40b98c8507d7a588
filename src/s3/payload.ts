import { sha256Hex } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import { type Chunks, type RawRequest, readUpTo } from "../base/http.ts";
import type { ParsedRequest } from "./request.ts";

export const UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD";
const UNSIGNED_TRAILER = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
const MAX_BUFFERED_BYTES = 1024 * 1024;

/** A request's body, and what its signature says about it. */
export interface Payload {
  readonly mode: "hashed" | "unsigned" | "unsigned-trailer";
  /** The last line of the canonical request: the body's SHA-256 in hex, or the name of the mode. */
  readonly hash: string;
  /** Not yet verified. Read it through `openBody`. */
  readonly source: Chunks | undefined;
  /** The size of the body, if it has been read already. */
  readonly bufferedSize?: number;
}

/** The framing follows from the signed `x-amz-content-sha256` alone, so that no one on the way can change it. */
export async function readPayload({ raw, headers, signature }: ParsedRequest): Promise<Payload> {
  const hash = headers.get("x-amz-content-sha256") ?? (signature?.place === "header" ? undefined : UNSIGNED_PAYLOAD);
  if (hash === undefined) return hashWholeBody(raw);
  return { mode: modeOf(hash), hash, source: raw.body };
}

function modeOf(hash: string): Payload["mode"] {
  if (/^[0-9a-f]{64}$/i.test(hash)) return "hashed";
  if (hash === UNSIGNED_PAYLOAD) return "unsigned";
  if (hash === UNSIGNED_TRAILER) return "unsigned-trailer";
  const choices = `the body's SHA-256 in hex, ${UNSIGNED_PAYLOAD} or ${UNSIGNED_TRAILER}`;
  if (hash.startsWith("STREAMING-AWS4-")) {
    throw new ServiceError("NotImplemented", `Signed chunks are not supported. Send ${choices}.`);
  }
  throw new ServiceError("InvalidArgument", `x-amz-content-sha256 must be ${choices}.`);
}

/** curl and hand-written signers sign the body's hash without sending it, so the signature needs the body first. */
async function hashWholeBody({ body, headers }: RawRequest): Promise<Payload> {
  const tooLarge = Number(headers.get("content-length")) > MAX_BUFFERED_BYTES;
  const bytes = tooLarge ? undefined : await readUpTo(body, MAX_BUFFERED_BYTES);
  if (!bytes) {
    throw new ServiceError(
      "InvalidRequest",
      `A body over 1 MiB needs the header x-amz-content-sha256: its SHA-256 in hex, or ${UNSIGNED_PAYLOAD}.`,
    );
  }
  return { mode: "hashed", hash: sha256Hex(bytes), source: [bytes], bufferedSize: bytes.length };
}
