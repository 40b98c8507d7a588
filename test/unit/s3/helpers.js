import fc from "fast-check";
import { parseS3Request } from "../../../src/s3/request.ts";
import { rawRequest } from "../../support/values.js";

const CREDENTIAL = "AKIAEXAMPLE/20260129/us-east-1/s3/aws4_request";

/** A parsed request with a header signature that is well-formed. Nothing in src/s3 verifies it. */
export function headerSigned({ target = "/logs/key", headers, ...rest }) {
  const authorization = `AWS4-HMAC-SHA256 Credential=${CREDENTIAL}, SignedHeaders=host, Signature=0`;
  const signed = { authorization, "x-amz-date": "20260129T184801Z", ...headers };
  return parseS3Request(rawRequest({ ...rest, target, headers: signed }), []);
}

/** The same for a presigned URL, with more parameters in `query`. */
export function presigned({ query = "", ...rest }) {
  const signature =
    `X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=${CREDENTIAL}&X-Amz-Date=20260129T184801Z` +
    "&X-Amz-Expires=60&X-Amz-SignedHeaders=host&X-Amz-Signature=0";
  return parseS3Request(rawRequest({ ...rest, target: `/logs/key?${signature}&${query}` }), []);
}

/** Where to cut a body. Equal places give empty pieces. */
export const CUTS = fc.array(fc.nat(), { maxLength: 40 });

export function cutAt(data, cuts) {
  const bytes = Buffer.from(data);
  const places = cuts.map((place) => place % (bytes.length + 1)).sort((left, right) => left - right);
  return [0, ...places].map((start, index) => bytes.subarray(start, places[index]));
}

/** All the bytes that were let through, and the error that ended them, if any. */
export async function drain(chunks) {
  const received = [];
  try {
    for await (const chunk of chunks) received.push(chunk);
    return { bytes: Buffer.concat(received), error: undefined };
  } catch (error) {
    return { bytes: Buffer.concat(received), error };
  }
}
