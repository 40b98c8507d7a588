// What `bucketpass` is to a bundler that builds for workerd. It reaches nothing that only Node has.
import type { D1Database, ExecutionContext, R2Bucket } from "@cloudflare/workers-types";
import { createApp as createRouter } from "../app/app.ts";
import { createServices } from "../app/services.ts";
import { parseSettings, settingWarnings } from "../app/settings.ts";
import { expireUploads } from "../app/upload-expiry.ts";
import { checkFitsWorker } from "../app/worker-settings.ts";
import { StartupError } from "../base/errors.ts";
import { jsonLog } from "../base/log.ts";
import type { Environment } from "../base/variables.ts";
import { createD1Database } from "../directory/d1.ts";
import { migratedOnFirstUse } from "../directory/migrations.ts";
import { workerExchange } from "../worker/exchange.ts";
import { openStore } from "../worker/store.ts";
import type { App, AppOptions, AppSettings } from "./app-types.ts";

export type { App, AppOptions };

type Bindings = Environment & { readonly DATABASE?: D1Database; readonly OBJECTS?: R2Bucket };

/** Each upload takes several calls to R2, and one invocation may make only so many. */
const EXPIRY_BATCHES = 4;

/** The whole server as a fetch handler. This does no I/O, so it can run at the top of a Worker's module. */
export async function createApp(env: AppSettings, options: AppOptions = {}): Promise<App> {
  const { log: writeLog = (line) => console.log(line), now = () => Date.now() } = options;
  const log = jsonLog(writeLog, now);
  const bindings = env as Bindings;
  checkFitsWorker(bindings);
  const settings = parseSettings(bindings);
  if (!bindings.DATABASE) throw new StartupError("The D1 binding DATABASE is missing. Add it to wrangler.toml.");
  for (const warning of settingWarnings(bindings, settings)) log("settings.warning", { warning });

  const database = migratedOnFirstUse(createD1Database(bindings.DATABASE));
  const store = openStore(settings, bindings.OBJECTS, { now, log });
  const services = createServices(settings, { database, store, now, log });
  const router = createRouter(services);
  return {
    async fetch(request, _env, context) {
      if (!context) throw new TypeError("In a Worker, pass the context on: app.fetch(request, env, context).");
      return router.fetch(request, workerExchange(request, context as ExecutionContext, log));
    },
    scheduled: () => expireUploads(services, { batches: EXPIRY_BATCHES }),
    // Bindings hold nothing open.
    close: async () => {},
  };
}
