import type { BUCKET_OPERATIONS } from "../../s3/operations/buckets.ts";
import type { BucketHandler } from "../handler.ts";
import { getBucketAcl, putBucketAcl } from "./acl.ts";
import { deleteBucketCors, getBucketCors, putBucketCors } from "./cors.ts";
import { createBucket } from "./create-bucket.ts";
import { deleteBucket } from "./delete-bucket.ts";
import { deleteBucketEncryption, getBucketEncryption, putBucketEncryption } from "./encryption.ts";
import { listBuckets, listDirectoryBuckets } from "./list-buckets.ts";
import { getBucketLocation } from "./location.ts";
import { deleteBucketPolicy, getBucketPolicy, putBucketPolicy } from "./policy.ts";

export const BUCKET_HANDLERS: Record<keyof typeof BUCKET_OPERATIONS, BucketHandler> = {
  ListBuckets: listBuckets,
  ListDirectoryBuckets: listDirectoryBuckets,
  CreateBucket: createBucket,
  DeleteBucket: deleteBucket,
  GetBucketLocation: getBucketLocation,
  GetBucketPolicy: getBucketPolicy,
  PutBucketPolicy: putBucketPolicy,
  DeleteBucketPolicy: deleteBucketPolicy,
  GetBucketAcl: getBucketAcl,
  PutBucketAcl: putBucketAcl,
  GetBucketEncryption: getBucketEncryption,
  PutBucketEncryption: putBucketEncryption,
  DeleteBucketEncryption: deleteBucketEncryption,
  GetBucketCors: getBucketCors,
  PutBucketCors: putBucketCors,
  DeleteBucketCors: deleteBucketCors,
};
