import type { Services } from "../auth/services.ts";
import { StartupError } from "../base/errors.ts";
import type { Clock, Log } from "../base/log.ts";
import { VARIABLE_PREFIX } from "../base/variables.ts";
import { expireUploads } from "../server/upload-expiry.ts";
import { type UpstreamSettings, upstreamConfig } from "../settings/upstream.ts";
import type { Settings } from "../settings/variables.ts";
import { openDiskStore } from "../storage/disk/store.ts";
import type { ObjectStore } from "../storage/store.ts";
import type { UpstreamConfig } from "../storage/upstream/config.ts";
import type { DataFolder } from "./data-folder.ts";

const EXPIRY_BATCHES = 1000;

type OpenStore = ObjectStore & { close(): Promise<void> };

interface ClockAndLog {
  readonly now: Clock;
  readonly log: Log;
}

/** The store that the settings name. */
export async function openStore(settings: Settings, folder: DataFolder, { now, log }: ClockAndLog): Promise<OpenStore> {
  const config = upstreamConfig(settings);
  if (config) return openUpstream(config, { now, log });
  return openDiskStore({ directory: folder.objects, masterKeys: settings.MASTER_KEYS, now, log });
}

export async function openValidatorStore(settings: UpstreamSettings, clockAndLog: ClockAndLog): Promise<OpenStore> {
  const config = upstreamConfig(settings);
  if (config) return openUpstream(config, clockAndLog);
  throw new StartupError(
    `${VARIABLE_PREFIX}UPSTREAM_ENDPOINT is not set. A validator on Node needs its issuer's upstream store, because ` +
      "the disk store requires the master key.",
  );
}

export function expireLocalUploads(services: Services, signal?: AbortSignal): Promise<void> {
  return expireUploads(services, { batches: EXPIRY_BATCHES, signal });
}

async function openUpstream(config: UpstreamConfig, clockAndLog: ClockAndLog): Promise<OpenStore> {
  // Loaded here, so that a server on the disk store does not wait for undici.
  const { openUpstreamStore } = await import("./upstream.ts");
  return openUpstreamStore(config, clockAndLog);
}
