import type { Settings } from "../app/settings.ts";
import type { Clock, Log } from "../base/log.ts";
import { openDiskStore } from "../storage/disk/store.ts";
import type { ObjectStore } from "../storage/store.ts";
import type { DataFolder } from "./data-folder.ts";

export type OpenStore = ObjectStore & { close(): Promise<void> };

/** The store that the settings name. */
export function openStore(
  settings: Settings,
  folder: DataFolder,
  { now, log }: { now: Clock; log: Log },
): Promise<OpenStore> {
  return openDiskStore({ directory: folder.objects, masterKeys: settings.MASTER_KEYS, now, log });
}
