// The package's entry point when it is bundled for workerd. It imports nothing that only Node has.
import type { ExecutionContext } from "@cloudflare/workers-types";
import { jsonLog } from "../base/log.ts";
import { createApp as createRouter } from "../server/router.ts";
import { workerExchange } from "../worker/exchange.ts";
import { type Bindings, expireSomeUploads, servicesOf } from "../worker/services.ts";
import type { App, AppOptions, AppSettings } from "./types.ts";

export type { App, AppOptions };

/** The whole server as a fetch handler. This does no I/O, so it can run at the top of a Worker's module. */
export async function createApp(env: AppSettings, options: AppOptions = {}): Promise<App> {
  const { log: writeLog = (line) => console.log(line), now = () => Date.now() } = options;
  const log = jsonLog(writeLog, now);
  const router = createRouter(servicesOf(env as Bindings, now, log));
  return {
    async fetch(request, _env, context) {
      if (!context) throw new TypeError("In a Worker, pass the context on: app.fetch(request, env, context).");
      return router.fetch(request, workerExchange(request, context as ExecutionContext, log));
    },
    scheduled: () => expireSomeUploads(env as Bindings, now, log),
    // Bindings hold nothing open.
    close: async () => {},
  };
}
