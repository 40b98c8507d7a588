export { createApp } from "./library/node-app.ts";
export { startTestServer, type TestServer, type TestServerOptions } from "./library/test-server.ts";
export type { App, AppOptions } from "./library/types.ts";
