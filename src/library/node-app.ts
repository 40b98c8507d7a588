import { ServerResponse } from "node:http";
import { closable, runHourly } from "../node/closable.ts";
import { exchangeHooks, inTurn } from "../node/connections.ts";
import { clientConnection } from "../node/proxies.ts";
import { expireLocalUploads } from "../node/store.ts";
import { fetchExchange, incomingOf } from "../server/fetch-exchange.ts";
import { createApp as createRouter } from "../server/router.ts";
import { openLocalServices } from "./local-services.ts";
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
