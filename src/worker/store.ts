import type { R2Bucket } from "@cloudflare/workers-types";
import type { Settings } from "../app/settings.ts";
import { StartupError } from "../base/errors.ts";
import type { Clock, Log } from "../base/log.ts";
import { createR2Store } from "../storage/r2/store.ts";
import type { ObjectStore } from "../storage/store.ts";

/** The store that the settings and the bindings name. */
export function openStore(
  _settings: Settings,
  binding: R2Bucket | undefined,
  { now }: { now: Clock; log: Log },
): ObjectStore {
  if (!binding) throw new StartupError("The R2 binding OBJECTS is missing. Add it to wrangler.toml.");
  return createR2Store(binding, now);
}
