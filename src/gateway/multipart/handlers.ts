import type { MULTIPART_OPERATIONS } from "../../s3/operations/multipart.ts";
import type { Handler } from "../handler.ts";
import { completeMultipartUpload } from "./complete.ts";
import { abortMultipartUpload, createMultipartUpload } from "./create-and-abort.ts";
import { listMultipartUploads, listParts } from "./listings.ts";
import { uploadPart, uploadPartCopy } from "./parts.ts";

export const MULTIPART_HANDLERS: Record<keyof typeof MULTIPART_OPERATIONS, Handler> = {
  CreateMultipartUpload: createMultipartUpload,
  UploadPart: uploadPart,
  UploadPartCopy: uploadPartCopy,
  CompleteMultipartUpload: completeMultipartUpload,
  AbortMultipartUpload: abortMultipartUpload,
  ListParts: listParts,
  ListMultipartUploads: listMultipartUploads,
};
