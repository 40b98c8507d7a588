// This is apart from node-app.ts so that the package's public types do not refer to the server's internal ones.
import { jsonLog } from "../base/log.ts";
import type { Environment } from "../base/variables.ts";
import type { OnClose } from "../node/closable.ts";
import { dataFolder } from "../node/data-folder.ts";
import { openDatabase } from "../node/database.ts";
import { withSecrets } from "../node/secrets.ts";
import { openStore } from "../node/store.ts";
import { createServices, type IssuerServer } from "../server/services.ts";
import { parseSettings, type Settings, settingWarnings } from "../settings/variables.ts";
import type { AppOptions } from "./types.ts";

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
