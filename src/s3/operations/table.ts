import { BUCKET_OPERATIONS } from "./buckets.ts";
import { MULTIPART_OPERATIONS } from "./multipart.ts";
import { OBJECT_OPERATIONS } from "./objects.ts";
import { BODY_HEADERS, type DataRule, ENCRYPTION_HEADERS, type ManagementRule, NEW_OBJECT_HEADERS } from "./rule.ts";

/** Among the headers of a request that was read from a form. HTTP allows no such name, so no client can send it. */
export const FORM_MARK = ":form";

const DATA_OPERATIONS = {
  CreateSession: {
    method: "GET",
    on: "bucket",
    selector: "session",
    needs: "session",
    headers: [...ENCRYPTION_HEADERS, "x-amz-create-session-mode", "x-bucketpass-prefix"],
  },
  // It is posted to the bucket, but its form names a key, which is held to a session's prefix like any other.
  PostObject: {
    method: "POST",
    on: "object",
    selectorHeader: FORM_MARK,
    needs: "write",
    headers: [...BODY_HEADERS, ...NEW_OBJECT_HEADERS],
  },
  ...OBJECT_OPERATIONS,
  ...MULTIPART_OPERATIONS,
} as const satisfies Record<string, DataRule>;

export type DataOperation = DataRule & { readonly name: keyof typeof DATA_OPERATIONS };
export type ManagementOperation = ManagementRule & { readonly name: keyof typeof BUCKET_OPERATIONS };
export type Operation = DataOperation | ManagementOperation;

/** Every operation that the server knows. Whatever is not here is refused. */
export const OPERATIONS = Object.entries({ ...DATA_OPERATIONS, ...BUCKET_OPERATIONS }).map(
  ([name, rule]) => ({ ...rule, name }) as Operation,
);
