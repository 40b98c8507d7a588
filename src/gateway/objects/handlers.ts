import type { OBJECT_OPERATIONS } from "../../s3/operations/objects.ts";
import type { Handler } from "../handler.ts";
import { getObjectAttributes } from "./attributes.ts";
import { copyObject } from "./copy-object.ts";
import { deleteObject, deleteObjects } from "./delete-objects.ts";
import { headBucket } from "./head-bucket.ts";
import { listObjects, listObjectsV2 } from "./list-objects.ts";
import { getObject, headObject } from "./read-object.ts";
import { renameObject } from "./rename-object.ts";
import { putObject } from "./write-object.ts";

export const OBJECT_HANDLERS: Record<keyof typeof OBJECT_OPERATIONS, Handler> = {
  ListObjects: listObjects,
  ListObjectsV2: listObjectsV2,
  HeadBucket: headBucket,
  GetObject: getObject,
  HeadObject: headObject,
  GetObjectAttributes: getObjectAttributes,
  PutObject: putObject,
  CopyObject: copyObject,
  RenameObject: renameObject,
  DeleteObject: deleteObject,
  DeleteObjects: deleteObjects,
};
