import { decodeCanonical, decodeUtf8 } from "../../base/encoding.ts";
import { ServiceError } from "../../base/errors.ts";
import { floorToSecond } from "../../base/time.ts";
import { checksumHeader } from "../../s3/checksum.ts";
import { unquoteEtag } from "../../s3/condition-headers.ts";
import { headersToSend, STANDARD_HEADERS } from "../../s3/metadata.ts";
import { CHECKSUM_ALGORITHMS, type Checksum, type ObjectInfo, type ObjectSettings } from "../../s3/object.ts";
import { unsupported } from "../features.ts";
import type { UpstreamConfig } from "./config.ts";
import { unavailable } from "./faults.ts";
import type { Answer, HeaderValues } from "./transport.ts";

const USER_PREFIX = "x-amz-meta-";
const MAX_USER_BYTES = 2048;
const DEFAULT_TYPE = "binary/octet-stream";
const ENCRYPTION_HEADER = "x-amz-server-side-encryption";
/** Names the upload that made an object, so that a repeated CompleteMultipartUpload can succeed. */
const UPLOAD_HEADER = `${USER_PREFIX}bucketpass-upload`;

/** The headers that make a new object. They are the only ones of a client that reach the upstream. */
export function settingHeaders({ features }: UpstreamConfig, { headers, kmsKeyId }: ObjectSettings): HeaderValues {
  if (kmsKeyId !== undefined) throw unsupported("upstream", "kms");
  if (UPLOAD_HEADER in headers) {
    throw new ServiceError("InvalidArgument", `The upstream store keeps the header ${UPLOAD_HEADER} for itself.`);
  }
  return { ...headersToSend(headers), ...(features.has("encryption") && { [ENCRYPTION_HEADER]: "AES256" }) };
}

/** The client's own metadata comes first, if there is no room for both. */
export function withUploadId(headers: HeaderValues, id: string): HeaderValues {
  const marked = { ...headers, [UPLOAD_HEADER]: id };
  const userEntries = Object.entries(marked).filter(([name]) => name.startsWith(USER_PREFIX));
  return Buffer.byteLength(userEntries.flat().join("")) <= MAX_USER_BYTES ? marked : headers;
}

export function uploadIdIn(headers: HeaderValues): string | undefined {
  return headers[UPLOAD_HEADER];
}

/** A write is not acknowledged as encrypted on the strength of a setting alone. */
export function checkEncrypted({ features }: UpstreamConfig, { headers }: Answer): void {
  if (!features.has("encryption") || headers[ENCRYPTION_HEADER] === "AES256") return;
  throw unavailable(new Error("The upstream did not confirm AES256. Take encryption out of its features."));
}

/** An object may be older than the setting, or have been written by another tool. */
function isEncryptionUnconfirmed({ features }: UpstreamConfig, headers: HeaderValues): boolean {
  return features.has("encryption") && !features.has("alwaysEncrypted") && headers[ENCRYPTION_HEADER] !== "AES256";
}

/** What the answer to a GET or HEAD says about its object. */
export function readInfo(config: UpstreamConfig, key: string, headers: HeaderValues, size: number): ObjectInfo {
  const modifiedAt = Date.parse(headers["last-modified"] ?? "");
  if (!Number.isSafeInteger(size) || Number.isNaN(modifiedAt)) {
    throw unavailable(new Error("The upstream did not give an object's size and time."));
  }
  // With a range, S3 may send the checksum of one part.
  const isWhole = Number(headers["content-length"]) === size;
  return {
    key,
    size,
    etag: readEtag(headers),
    modifiedAt,
    headers: storedHeaders(headers),
    checksum: isWhole && config.features.has("checksums") ? readChecksum(headers) : undefined,
    encryptionUnconfirmed: isEncryptionUnconfirmed(config, headers) || undefined,
    uploadId: uploadIdIn(headers),
  };
}

export function readEtag(headers: HeaderValues): string {
  const etag = unquoteEtag(headers.etag ?? "");
  if (etag === "") throw unavailable(new Error("The upstream gave no ETag."));
  return etag;
}

function readChecksum(headers: HeaderValues): Checksum | undefined {
  for (const algorithm of CHECKSUM_ALGORITHMS) {
    const value = headers[checksumHeader(algorithm)];
    if (value) return { algorithm, value };
  }
  return undefined;
}

/** S3 does not tell a writer the time that it gave the object. That of its answer is the nearest, without a HEAD. */
export function timeOfWrite({ headers }: Answer, now: number): number {
  return Date.parse(headers.date ?? "") || floorToSecond(now);
}

function storedHeaders(headers: HeaderValues): ObjectInfo["headers"] {
  const stored: Record<string, string> = {};
  for (const [name, value] of Object.entries(headers)) {
    if (name === UPLOAD_HEADER || (name === "content-type" && value === DEFAULT_TYPE)) continue;
    if (name.startsWith(USER_PREFIX)) stored[name] = decodeWord(value);
    else if (STANDARD_HEADERS.includes(name)) stored[name] = value;
  }
  return stored;
}

/** Undoes the encoding of `headersToSend`, and only that. */
function decodeWord(value: string): string {
  const [, encoded] = /^=\?UTF-8\?B\?(.+)\?=$/.exec(value) ?? [];
  const bytes = encoded === undefined ? undefined : decodeCanonical(encoded, "base64");
  const text = bytes && decodeUtf8(bytes);
  return text && /[^\t -~]/.test(text) ? text : value;
}
