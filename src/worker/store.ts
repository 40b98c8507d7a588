import type { R2Bucket } from "@cloudflare/workers-types";
import { StartupError } from "../base/errors.ts";
import type { Clock, Log } from "../base/log.ts";
import { type UpstreamSettings, upstreamConfig } from "../settings/upstream.ts";
import { createR2Store } from "../storage/r2/store.ts";
import type { ObjectStore } from "../storage/store.ts";
import { UpstreamClient } from "../storage/upstream/client.ts";
import { createUpstreamStore } from "../storage/upstream/store.ts";
import { type Transport, UpstreamTimeout } from "../storage/upstream/transport.ts";
import { createWorkerTransport } from "./upstream-transport.ts";

/** The store that the settings and the bindings name. */
export function openStore(
  settings: UpstreamSettings,
  binding: R2Bucket | undefined,
  { now, log, budget }: { now: Clock; log: Log; budget?: FetchBudget },
): ObjectStore {
  const config = upstreamConfig(settings);
  if (config) {
    const transport = createWorkerTransport(config);
    return createUpstreamStore(new UpstreamClient(config, budget?.limit(transport) ?? transport, now), { now, log });
  }
  if (!binding) throw new StartupError("The R2 binding OBJECTS is missing. Add it to wrangler.toml.");
  return createR2Store(binding, now);
}

/** Counts every fetch to an upstream, repeats included, and makes none beyond its number. */
export class FetchBudget {
  readonly #spent = new AbortController();
  #left: number;

  constructor(fetches: number) {
    this.#left = fetches;
  }

  /** Aborts when the first fetch is refused. */
  get spent(): AbortSignal {
    return this.#spent.signal;
  }

  limit(transport: Transport): Transport {
    return {
      send: (request) => {
        if (this.#left-- > 0) return transport.send(request);
        this.#spent.abort();
        return Promise.reject(new OutOfFetches());
      },
    };
  }
}

/** It counts as a time-out, because that is the one failure after which the client does not try again. */
class OutOfFetches extends UpstreamTimeout {
  override readonly message = "This run has used all its fetches. The next one goes on.";
}
