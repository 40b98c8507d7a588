import { checkEmpty } from "../../storage/emptiness.ts";
import type { BucketHandler } from "../handler.ts";
import { bucketOf, NO_CONTENT } from "./call.ts";

export const deleteBucket: BucketHandler = async (call, { directory, store, now, uploadLifetime }) => {
  const bucket = bucketOf(call);
  await directory.buckets.delete(bucket, () => checkEmpty(store, bucket.location, now() - uploadLifetime));
  return NO_CONTENT;
};
