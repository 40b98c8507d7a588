import { once } from "node:events";
import { createApp } from "../app/app.ts";
import { createServices } from "../app/services.ts";
import { type Environment, parseSettings, settingWarnings, VARIABLE_PREFIX } from "../app/settings.ts";
import { jsonLog } from "../base/log.ts";
import { SECOND } from "../base/time.ts";
import { migrate } from "../directory/migrations.ts";
import { SqliteDatabase } from "../directory/sqlite.ts";
import { REFRESH_INTERVAL } from "../sessions/feed.ts";
import { openDiskStore } from "../storage/disk/store.ts";
import { dataFolder, withSecrets } from "./data-folder.ts";
import { demoInstructions, pointDemoAt, setUpDemo } from "./demo-env.ts";
import { writePrivateFile } from "./files.ts";
import { createHttpServer, listen } from "./http-server.ts";

const DRAIN_TIME = 10 * SECOND;

export interface Output {
  /** Takes the log, one JSON object at a time. */
  writeLog(line: string): void;
  /** Takes what is meant for the person who started the server. */
  tell(message: string): void;
}

export interface RunningServer {
  readonly url: string;
  /** Lets requests in flight finish, for ten seconds at most. */
  close(): Promise<void>;
}

/** Serves from SQLite and the disk store, both in the data folder. */
export async function startServer(environment: Environment, { writeLog, tell }: Output): Promise<RunningServer> {
  const folder = dataFolder(environment);
  const settings = parseSettings(withSecrets(environment, folder));
  for (const warning of settingWarnings(environment, settings)) tell(`Warning: ${warning}`);

  const now = Date.now;
  const log = jsonLog(writeLog, now);
  const cleanUps: (() => unknown)[] = [];
  async function close(): Promise<void> {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  }

  try {
    const database = new SqliteDatabase(folder.database);
    cleanUps.push(() => database.close());
    await migrate(database);
    const store = await openDiskStore({ directory: folder.objects, masterKeys: settings.MASTER_KEYS, now, log });
    cleanUps.push(() => store.close());

    const services = createServices(settings, { database, store, now, log });
    await services.directory.secrets.checkMasterKeys();
    const wantsDemo = environment[`${VARIABLE_PREFIX}ADMIN_TOKEN`] === undefined;
    const madeDemo = wantsDemo && (await setUpDemo(services.directory, folder, settings));

    await services.feed.refresh();
    const refreshing = setInterval(() => services.feed.refresh(), REFRESH_INTERVAL);
    cleanUps.push(() => clearInterval(refreshing));

    const server = createHttpServer(createApp(services), log);
    const url = await listen(server, settings.HOST, settings.PORT);
    cleanUps.push(() => drain(server));
    writePrivateFile(folder.endpoint, `${url}\n`, "replace");
    pointDemoAt(url, folder, settings);

    tell(`bucketpass is listening on ${url}`);
    if (madeDemo) tell(demoInstructions(folder));
    return { url, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function drain(server: ReturnType<typeof createHttpServer>): Promise<void> {
  const closed = once(server.close(), "close");
  const closingIdle = setInterval(() => server.closeIdleConnections(), 50);
  const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_TIME);
  await closed;
  clearInterval(closingIdle);
  clearTimeout(deadline);
}
