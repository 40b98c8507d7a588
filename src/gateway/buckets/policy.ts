import { ServiceError } from "../../base/errors.ts";
import { parseJson } from "../../base/json.ts";
import { policyToShow, policyToStore } from "../../db/policies.ts";
import { readWholeBody } from "../../s3/body.ts";
import type { BucketHandler } from "../handler.ts";
import { bucketOf, MAX_BODY_BYTES, NO_CONTENT } from "./call.ts";

export const getBucketPolicy: BucketHandler = async (call, { directory }) => {
  const { name, policy } = bucketOf(call);
  if (policy === undefined) throw new ServiceError("NoSuchBucketPolicy", `The bucket "${name}" has no policy.`);
  const body = JSON.stringify(await policyToShow(policy, directory));
  return { status: 200, headers: { "content-type": "application/json" }, body };
};

export const putBucketPolicy: BucketHandler = async (call, { directory }) => {
  const document = parsePolicy(await readWholeBody(call.request, call.payload, MAX_BODY_BYTES));
  await directory.buckets.setPolicy(bucketOf(call), await policyToStore(document, "bucket", directory));
  return NO_CONTENT;
};

export const deleteBucketPolicy: BucketHandler = async (call, { directory }) => {
  await directory.buckets.setPolicy(bucketOf(call), undefined);
  return NO_CONTENT;
};

function parsePolicy(bytes: Uint8Array): unknown {
  try {
    return parseJson(bytes);
  } catch (error) {
    throw error instanceof ServiceError ? new ServiceError("MalformedPolicy", error.message) : error;
  }
}
