import { decodeCanonical, decodeUtf8 } from "../base/encoding.ts";
import { ServiceError } from "../base/errors.ts";
import { isDirectoryBucket, MAX_KEY_BYTES } from "./names.ts";
import type { S3Request } from "./request.ts";
import { readKeyText } from "./values.ts";

/** Where a listing of uploads goes on. */
interface Markers {
  readonly keyMarker: string | undefined;
  readonly uploadIdMarker: string | undefined;
}

/**
 * Clients of a directory bucket page with the key marker alone, so there it is `/KEY/ID`, both in base64url. No key in
 * such a bucket starts with "/", so a plain key stays a marker too. It needs no seal, because it can only move the start
 * of a listing whose bucket and prefix are authorized anew on every page.
 */
export function formatKeyMarker(bucket: string, key: string, uploadId: string | undefined): string {
  if (!isDirectoryBucket(bucket) || uploadId === undefined) return key;
  return `/${Buffer.from(key).toString("base64url")}/${Buffer.from(uploadId).toString("base64url")}`;
}

export function readUploadMarkers({ bucket, parameters }: S3Request): Markers {
  const idMarker = readKeyText(parameters, "upload-id-marker") || undefined;
  const text = parameters.get("key-marker") ?? "";
  if (isDirectoryBucket(bucket) && text.startsWith("/")) return openKeyMarker(text);
  const keyMarker = readKeyText(parameters, "key-marker") || undefined;
  return { keyMarker, uploadIdMarker: keyMarker && idMarker };
}

function openKeyMarker(text: string): Markers {
  const [keyMarker, uploadIdMarker, ...rest] = text.slice(1).split("/").map(decodeField);
  if (keyMarker && uploadIdMarker && rest.length === 0) return { keyMarker, uploadIdMarker };
  throw new ServiceError("InvalidArgument", "key-marker must be a key, or the NextKeyMarker of the page before.");
}

function decodeField(field: string): string | undefined {
  const bytes = decodeCanonical(field, "base64url");
  return bytes && bytes.length <= MAX_KEY_BYTES ? decodeUtf8(bytes) : undefined;
}
