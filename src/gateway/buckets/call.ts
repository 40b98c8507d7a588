import type { ManagementCall } from "../../auth/management.ts";
import type { Reply } from "../../base/http.ts";
import { type Bucket, noSuchBucket } from "../../db/buckets.ts";

/** AWS's limit for a CORS configuration, which is the largest body that a bucket call has. */
export const MAX_BODY_BYTES = 64 * 1024;

export const OK: Reply = { status: 200, headers: {} };
export const NO_CONTENT: Reply = { status: 204, headers: {} };

/** The bucket that the call was authorized on. Writes go by its id, so none can reach a later bucket of that name. */
export function bucketOf({ bucket, request }: ManagementCall): Bucket {
  if (!bucket) throw noSuchBucket(request.bucket);
  return bucket;
}
