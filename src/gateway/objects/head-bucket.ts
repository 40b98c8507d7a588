import type { Handler } from "../handler.ts";
import { regionOf } from "../region.ts";

/** Authorization has shown that the bucket exists and that the caller may read it, which is all that this asks. */
export const headBucket: Handler = async ({ request }, services) => {
  return { status: 200, headers: { "x-amz-bucket-region": regionOf(request, services) } };
};
