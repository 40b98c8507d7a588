import { jsonLog } from "../base/log.ts";
import type { Environment } from "../base/variables.ts";
import { createApp } from "../server/app.ts";
import { createServices } from "../server/services.ts";
import { createValidatorApp } from "../server/validator-app.ts";
import { createValidatorServices, type ValidatorServices } from "../server/validator-services.ts";
import type { ValidatorSettings } from "../settings/validator.ts";
import { openDatabase } from "./database.ts";
import { runHourly } from "./hourly.ts";
import { createHttpServer } from "./http-server.ts";
import { type Output, standardOutput } from "./output.ts";
import { reloadKeys } from "./reload.ts";
import { type Groundwork, type RunningServer, startRuntime } from "./runtime.ts";
import { expireLocalUploads, openStore, openValidatorStore } from "./store.ts";
import { streamingFetch } from "./streaming-fetch.ts";

/**
 * Serves in this process, by default from SQLite and the disk store in the data folder. SIGHUP reads the sealing keys
 * again. To log to the process's own streams, give no output: the default one survives a closed pipe.
 */
export function startServer(
  environment: Environment,
  { writeLog, tell }: Output = standardOutput(),
): Promise<RunningServer> {
  const now = Date.now;
  const { memoryUsage } = process;
  const log = jsonLog(writeLog, now);

  async function keepCurrent(
    { feed, tokens }: Pick<ValidatorServices, "feed" | "tokens">,
    groundwork: Groundwork<unknown>,
  ) {
    const { variables, folder, onClose } = groundwork;
    onClose(feed.poll());
    await feed.refresh();

    const reload = () => reloadKeys({ environment, variables, folder }, tokens, log);
    process.on("SIGHUP", reload);
    onClose(() => process.off("SIGHUP", reload));
  }

  async function open(groundwork: Groundwork) {
    const { settings, folder, stopping, onClose } = groundwork;
    const database = await openDatabase(settings, folder, log);
    onClose(() => database.close());
    const store = await openStore(settings, folder, { now, log });
    onClose(() => store.close());

    const services = createServices(settings, { database, store, now, log, stopping, memoryUsage });
    await keepCurrent(services, groundwork);
    onClose(runHourly((signal) => expireLocalUploads(services, signal)));
    return { directory: services.directory, server: createHttpServer(createApp(services), log, settings) };
  }

  async function openValidator(groundwork: Groundwork<ValidatorSettings>) {
    const { settings, stopping, onClose } = groundwork;
    const store = await openValidatorStore(settings, { now, log });
    onClose(() => store.close());

    const services = createValidatorServices(settings, {
      store,
      now,
      log,
      stopping,
      memoryUsage,
      fetch: streamingFetch,
    });
    await keepCurrent(services, groundwork);
    return createHttpServer(createValidatorApp(services), log, settings);
  }

  return startRuntime({ name: "node", open, openValidator }, environment, tell);
}
