import type { OBJECT_OPERATIONS } from "../../s3/operations/objects.ts";
import type { Handler } from "../handler.ts";
import { headBucket } from "./head-bucket.ts";
import { listObjectsV2 } from "./list-objects.ts";
import { getObject, headObject } from "./read-object.ts";
import { deleteObject, putObject } from "./write-object.ts";

export const OBJECT_HANDLERS: Record<keyof typeof OBJECT_OPERATIONS, Handler> = {
  ListObjectsV2: listObjectsV2,
  HeadBucket: headBucket,
  GetObject: getObject,
  HeadObject: headObject,
  PutObject: putObject,
  DeleteObject: deleteObject,
};
