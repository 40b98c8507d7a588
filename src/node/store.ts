import type { Settings } from "../app/settings.ts";
import { upstreamConfig } from "../app/upstream-settings.ts";
import type { Clock, Log } from "../base/log.ts";
import { openDiskStore } from "../storage/disk/store.ts";
import type { ObjectStore } from "../storage/store.ts";
import { UpstreamClient } from "../storage/upstream/client.ts";
import type { UpstreamConfig } from "../storage/upstream/config.ts";
import { createUpstreamStore } from "../storage/upstream/store.ts";
import type { DataFolder } from "./data-folder.ts";
import { createNodeTransport } from "./upstream-transport.ts";

export type OpenStore = ObjectStore & { close(): Promise<void> };

/** The store that the settings name. */
export async function openStore(
  settings: Settings,
  folder: DataFolder,
  { now, log }: { now: Clock; log: Log },
): Promise<OpenStore> {
  const config = upstreamConfig(settings);
  if (config) return openUpstreamStore(config, { now, log });
  return openDiskStore({ directory: folder.objects, masterKeys: settings.MASTER_KEYS, now, log });
}

/** Makes no request, so a server starts while its upstream is down. */
export function openUpstreamStore(config: UpstreamConfig, { now, log }: { now: Clock; log: Log }): OpenStore {
  const transport = createNodeTransport(config);
  return { ...createUpstreamStore(new UpstreamClient(config, transport, now), { now, log }), close: transport.close };
}
