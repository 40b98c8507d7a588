import { BUCKET_OPERATIONS } from "./buckets.ts";
import { MULTIPART_OPERATIONS } from "./multipart.ts";
import { OBJECT_OPERATIONS } from "./objects.ts";
import { type DataRule, ENCRYPTION_HEADERS, type ManagementRule } from "./rule.ts";

const DATA_OPERATIONS = {
  CreateSession: {
    method: "GET",
    on: "bucket",
    selector: "session",
    needs: "session",
    headers: [...ENCRYPTION_HEADERS, "x-amz-create-session-mode", "x-bucketpass-prefix"],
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
