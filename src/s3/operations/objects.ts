import { BODY_HEADERS, type DataRule, NEW_OBJECT_HEADERS } from "./rule.ts";

const READ_CONDITIONS = ["if-match", "if-none-match", "if-modified-since", "if-unmodified-since", "if-range"];
const READ_HEADERS = [...READ_CONDITIONS, "x-amz-checksum-mode"];
const LIST_PARAMETERS = ["delimiter", "encoding-type", "max-keys", "prefix"];

export const OBJECT_OPERATIONS = {
  ListObjectsV2: {
    method: "GET",
    on: "bucket",
    selector: "list-type",
    needs: "read",
    lists: true,
    public: true,
    parameters: [...LIST_PARAMETERS, "continuation-token", "fetch-owner", "start-after"],
  },
  HeadBucket: { method: "HEAD", on: "bucket", needs: "read", public: true },
  GetObject: { method: "GET", on: "object", needs: "read", public: true, headers: READ_HEADERS },
  HeadObject: { method: "HEAD", on: "object", needs: "read", public: true, headers: READ_HEADERS },
  PutObject: { method: "PUT", on: "object", needs: "write", headers: [...BODY_HEADERS, ...NEW_OBJECT_HEADERS] },
  DeleteObject: { method: "DELETE", on: "object", needs: "write" },
} as const satisfies Record<string, DataRule>;
