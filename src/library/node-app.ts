import { ServerResponse } from "node:http";
import { jsonLog } from "../base/log.ts";
import type { Environment } from "../base/variables.ts";
import { closable, type OnClose, runHourly } from "../node/closable.ts";
import { exchangeHooks, inTurn } from "../node/connections.ts";
import { dataFolder } from "../node/data-folder.ts";
import { openDatabase } from "../node/database.ts";
import { clientConnection } from "../node/proxies.ts";
import { withSecrets } from "../node/secrets.ts";
import { expireLocalUploads, openStore } from "../node/store.ts";
import { fetchExchange, incomingOf } from "../server/fetch-exchange.ts";
import { createApp as createRouter } from "../server/router.ts";
import { createServices, type IssuerServer } from "../server/services.ts";
import { parseSettings, type Settings, settingWarnings } from "../settings/variables.ts";
import type { App, AppOptions, AppSettings } from "./types.ts";

/** The whole server as a fetch handler, over the database and the store that the settings name. */
export function createApp(variables: AppSettings, options: AppOptions = {}): Promise<App> {
  return closable(async (onClose): Promise<Omit<App, "close">> => {
    const { settings, services } = await openLocalServices({ ...variables }, options, onClose);
    const router = createRouter(services);
    onClose(runHourly((signal) => expireLocalUploads(services, signal)));
    return {
      async fetch(request, env, executionCtx) {
        const outgoing = pendingReplyOf(env);
        // The connection closed while the request was queued, so nobody will read this response.
        if (outgoing && !(await waitForTurn(outgoing))) return new Response(null, { status: 503 });

        const exchange = fetchExchange(request, { incoming: incomingOf(env), executionCtx }, services.log);
        const { request: raw } = exchange;
        const connection = clientConnection(raw, raw.headers, settings.TRUSTED_PROXIES ?? []);
        return router.fetch(request, {
          ...exchange,
          ...(outgoing && exchangeHooks(outgoing)),
          request: { ...raw, ...connection },
        });
      },
      scheduled: () => expireLocalUploads(services),
    };
  });
}

/** Finds Node's unfinished response in the `env` that @hono/node-server passes. */
function pendingReplyOf(env: unknown): ServerResponse | undefined {
  const outgoing = (env as { outgoing?: unknown } | undefined)?.outgoing;
  return outgoing instanceof ServerResponse && !outgoing.writableEnded ? outgoing : undefined;
}

function waitForTurn(outgoing: ServerResponse): Promise<boolean> {
  return new Promise((resolve) =>
    inTurn(
      outgoing,
      () => resolve(true),
      () => resolve(false),
    ),
  );
}

/**
 * Opens the server's services inside another program's process. It sets up no demo and no signal handler, and does not
 * read `process.env`.
 */
export async function openLocalServices(
  environment: Environment,
  { log: writeLog = console.log, now = Date.now }: AppOptions,
  onClose: OnClose,
): Promise<{ settings: Settings; services: IssuerServer }> {
  const log = jsonLog(writeLog, now);
  const folder = dataFolder(environment);
  const settings = parseSettings(withSecrets(environment, folder));
  for (const warning of settingWarnings(environment, settings)) log("settings.warning", { warning });

  const database = await openDatabase(settings, folder, log, now);
  onClose(() => database.close());
  const store = await openStore(settings, folder, { now, log });
  onClose(() => store.close());

  const services = createServices(settings, { database, store, now, log, memoryUsage: process.memoryUsage });
  await services.db.wrapped.checkMasterKeys();
  return { settings, services };
}
