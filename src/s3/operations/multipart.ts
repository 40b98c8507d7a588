import { checksumHeader } from "../checksum.ts";
import { CHECKSUM_ALGORITHMS } from "../object.ts";
import { COPY_SOURCE_HEADERS, PUT_CONDITIONS } from "./objects.ts";
import { BODY_HEADERS, type DataRule, NEW_OBJECT_HEADERS } from "./rule.ts";

const ON_UPLOAD = { on: "object", selector: "uploadId" } as const;

export const MULTIPART_OPERATIONS = {
  CreateMultipartUpload: {
    method: "POST",
    on: "object",
    selector: "uploads",
    needs: "write",
    headers: [...NEW_OBJECT_HEADERS, "x-amz-checksum-algorithm", "x-amz-checksum-type"],
  },
  UploadPart: { ...ON_UPLOAD, method: "PUT", needs: "write", parameters: ["partNumber"], headers: BODY_HEADERS },
  UploadPartCopy: {
    ...ON_UPLOAD,
    method: "PUT",
    selectorHeader: "x-amz-copy-source",
    needs: "write",
    source: "copy",
    parameters: ["partNumber"],
    headers: [...COPY_SOURCE_HEADERS, "x-amz-copy-source-range"],
  },
  CompleteMultipartUpload: {
    ...ON_UPLOAD,
    method: "POST",
    needs: "write",
    headers: [
      ...CHECKSUM_ALGORITHMS.map(checksumHeader),
      ...PUT_CONDITIONS,
      "x-amz-checksum-type",
      "x-amz-mp-object-size",
    ],
  },
  AbortMultipartUpload: { ...ON_UPLOAD, method: "DELETE", needs: "write", headers: ["x-amz-if-match-initiated-time"] },
  ListParts: { ...ON_UPLOAD, method: "GET", needs: "read", parameters: ["max-parts", "part-number-marker"] },
  ListMultipartUploads: {
    method: "GET",
    on: "bucket",
    selector: "uploads",
    needs: "read",
    lists: true,
    parameters: ["delimiter", "encoding-type", "key-marker", "max-uploads", "prefix", "upload-id-marker"],
  },
} as const satisfies Record<string, DataRule>;
