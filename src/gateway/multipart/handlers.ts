import type { MULTIPART_OPERATIONS } from "../../s3/operations/multipart.ts";
import type { Handler } from "../handler.ts";

export const MULTIPART_HANDLERS: Record<keyof typeof MULTIPART_OPERATIONS, Handler> = {};
