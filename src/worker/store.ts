import type { R2Bucket } from "@cloudflare/workers-types";
import { type UpstreamSettings, upstreamConfig } from "../app/upstream-settings.ts";
import { StartupError } from "../base/errors.ts";
import type { Clock, Log } from "../base/log.ts";
import { createR2Store } from "../storage/r2/store.ts";
import type { ObjectStore } from "../storage/store.ts";
import { UpstreamClient } from "../storage/upstream/client.ts";
import { createUpstreamStore } from "../storage/upstream/store.ts";
import { createWorkerTransport } from "./upstream-transport.ts";

/** The store that the settings and the bindings name. */
export function openStore(
  settings: UpstreamSettings,
  binding: R2Bucket | undefined,
  { now, log }: { now: Clock; log: Log },
): ObjectStore {
  const config = upstreamConfig(settings);
  if (config) return createUpstreamStore(new UpstreamClient(config, createWorkerTransport(config), now), { now, log });
  if (!binding) throw new StartupError("The R2 binding OBJECTS is missing. Add it to wrangler.toml.");
  return createR2Store(binding, now);
}
