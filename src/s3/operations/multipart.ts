import type { DataRule } from "./rule.ts";

export const MULTIPART_OPERATIONS = {} as const satisfies Record<string, DataRule>;
