import type { ManagementRule } from "./rule.ts";

export const BUCKET_OPERATIONS = {} as const satisfies Record<string, ManagementRule>;
