import type { BUCKET_OPERATIONS } from "../../s3/operations/buckets.ts";
import type { BucketHandler } from "../handler.ts";

export const BUCKET_HANDLERS: Record<keyof typeof BUCKET_OPERATIONS, BucketHandler> = {};
