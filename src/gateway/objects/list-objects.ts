import { decodeCanonical, decodeUtf8 } from "../../base/encoding.ts";
import { ServiceError } from "../../base/errors.ts";
import { percentEncode } from "../../base/target.ts";
import { MAX_KEY_BYTES, storageClassOf } from "../../s3/names.ts";
import type { S3Request } from "../../s3/request.ts";
import { xmlReply } from "../../s3/xml.ts";
import type { Listing } from "../../storage/store.ts";
import type { Handler } from "../handler.ts";

const MAX_KEYS = 1000;
const NOTHING: Listing = { objects: [], commonPrefixes: [], resumeAfter: undefined };

export const listObjectsV2: Handler = async ({ request, access }, { store }) => {
  const { parameters } = request;
  if (parameters.get("list-type") !== "2") throw new ServiceError("InvalidArgument", "list-type must be 2.");
  const encode = encoderFor(request);
  const limit = readLimit(request, "max-keys");
  const prefix = readKeyText(request, "prefix") ?? "";
  const delimiter = readKeyText(request, "delimiter") ?? "";
  const startAfter = readKeyText(request, "start-after");
  const showsOwner = readFlag(request, "fetch-owner");
  const token = parameters.get("continuation-token");

  const options = { prefix, delimiter, limit, startAfter, resumeAfter: token && openContinuation(token) };
  const page = limit === 0 ? NOTHING : await store.list(access.bucket.location, options);
  return xmlReply("ListBucketResult", {
    Name: request.bucket,
    Prefix: encode(prefix),
    Delimiter: delimiter === "" ? undefined : encode(delimiter),
    StartAfter: startAfter && encode(startAfter),
    ContinuationToken: token,
    NextContinuationToken: page.resumeAfter && Buffer.from(page.resumeAfter).toString("base64url"),
    KeyCount: page.objects.length + page.commonPrefixes.length,
    MaxKeys: limit,
    EncodingType: parameters.get("encoding-type"),
    IsTruncated: page.resumeAfter !== undefined,
    Contents: page.objects.map(({ key, modifiedAt, etag, size }) => ({
      Key: encode(key),
      LastModified: new Date(modifiedAt).toISOString(),
      ETag: `"${etag}"`,
      Size: size,
      Owner: showsOwner ? { ID: access.bucket.account } : undefined,
      StorageClass: storageClassOf(request.bucket),
    })),
    CommonPrefixes: page.commonPrefixes.map((common) => ({ Prefix: encode(common) })),
  });
};

/**
 * A continuation token is only the last entry of the page before. It needs no seal, because it can only move the start
 * of a listing whose bucket and prefix are authorized anew on every page.
 */
function openContinuation(token: string): string {
  const bytes = decodeCanonical(token, "base64url");
  const entry = bytes && bytes.length <= MAX_KEY_BYTES ? decodeUtf8(bytes) : undefined;
  if (entry === undefined) throw new ServiceError("InvalidArgument", "The continuation token is not one of ours.");
  return entry;
}

function readKeyText({ parameters }: S3Request, name: string): string | undefined {
  const text = parameters.get(name);
  if (text === undefined || Buffer.byteLength(text) <= MAX_KEY_BYTES) return text;
  throw new ServiceError("InvalidArgument", `${name} may have ${MAX_KEY_BYTES} bytes at most.`);
}

function readLimit({ parameters }: S3Request, name: string): number {
  const text = parameters.get(name) ?? String(MAX_KEYS);
  if (!/^\d+$/.test(text)) throw new ServiceError("InvalidArgument", `${name} must be a whole number, 0 or more.`);
  return Math.min(Number(text), MAX_KEYS);
}

function readFlag({ parameters }: S3Request, name: string): boolean {
  const text = parameters.get(name)?.toLowerCase() ?? "false";
  if (text !== "true" && text !== "false") throw new ServiceError("InvalidArgument", `${name} must be true or false.`);
  return text === "true";
}

function encoderFor({ parameters }: S3Request): (text: string) => string {
  const encoding = parameters.get("encoding-type");
  if (encoding === undefined) return (text) => text;
  if (encoding !== "url") throw new ServiceError("InvalidArgument", "encoding-type must be url.");
  return (text) => percentEncode(text).replaceAll("%2F", "/");
}
