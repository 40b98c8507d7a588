import { ServiceError } from "../base/errors.ts";
import { readTime, readWholeNumber, type Values } from "./values.ts";
import type { WriteConditions } from "./write-conditions.ts";

// A read ignores a condition that it cannot parse, as RFC 9110 says. A write refuses it, since it cannot be undone.

/** For PutObject, CopyObject and CompleteMultipartUpload. */
export function readPutConditions(headers: Values): WriteConditions | undefined {
  const ifNoneMatch = headers.get("if-none-match");
  if (ifNoneMatch !== undefined && ifNoneMatch !== "*") {
    throw new ServiceError("NotImplemented", 'If-None-Match on a write must be "*".');
  }
  return ifAny({ ifMatch: readEtags(headers, "if-match"), ifNoneMatch: readEtags(headers, "if-none-match") });
}

export function readDeleteConditions(headers: Values): WriteConditions | undefined {
  return ifAny({
    ifMatch: readEtags(headers, "if-match"),
    ifSize: readWholeNumber(headers, "x-amz-if-match-size"),
    ifModifiedAt: readTime(headers, "x-amz-if-match-last-modified-time"),
  });
}

/** The same, from an entry of DeleteObjects. */
export function readEntryConditions(elements: Values): WriteConditions | undefined {
  return ifAny({
    ifMatch: readEtags(elements, "ETag"),
    ifSize: readWholeNumber(elements, "Size"),
    ifModifiedAt: readTime(elements, "LastModifiedTime"),
  });
}

/** For either end of a rename. As in RFC 9110, section 13.2.2, an ETag takes the place of the date that it pairs with. */
export function readRenameConditions(headers: Values, prefix: string): WriteConditions | undefined {
  const ifMatch = readEtags(headers, `${prefix}if-match`);
  const ifNoneMatch = readEtags(headers, `${prefix}if-none-match`);
  return ifAny({
    ifMatch,
    ifNoneMatch,
    ifUnmodifiedSince: ifMatch ? undefined : readTime(headers, `${prefix}if-unmodified-since`),
    ifModifiedSince: ifNoneMatch ? undefined : readTime(headers, `${prefix}if-modified-since`),
  });
}

/** Like S3, takes an ETag with or without its quotes. */
export function unquoteEtag(text: string): string {
  return text.trim().replace(/^"(.*)"$/s, "$1");
}

function readEtags(values: Values, name: string): string[] | undefined {
  return values.get(name)?.split(",").map(unquoteEtag);
}

function ifAny(conditions: WriteConditions): WriteConditions | undefined {
  return Object.values(conditions).some((value) => value !== undefined) ? conditions : undefined;
}
