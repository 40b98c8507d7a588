import { inject } from "vitest";
import { attachTo } from "./server.js";

/**
 * The server that this runtime's tests share, with default settings. Tests keep apart by making users and buckets of
 * their own. One that needs other settings, a restart or a broken database calls `startServer`.
 */
export const server = attachTo(inject("server"));
