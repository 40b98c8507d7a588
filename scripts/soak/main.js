// `npm run soak`: real SDKs at their defaults, through a load balancer, across renewals, a key rotation and a restart.
import { spawnSync } from "node:child_process";
import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { InvalidArgumentError, program } from "commander";
import { createBucket } from "../../test/support/provision.js";
import { startServer } from "../../test/support/server.js";
import { waitFor } from "../../test/support/wait.js";
import { checkCalls, checkMemory, checkProxy, checkRenewals, checkRotation } from "./checks.js";
import { startClients } from "./clients.js";
import { liveMegabytes, PROBE_OPTIONS, residentMegabytes } from "./memory.js";
import { startProxy } from "./proxy.js";
import { prepareRotation } from "./rotation.js";

const SERVERS = 2;
const FULL_MINUTES = 12;
const MAX_MINUTES = 24 * 60;

/** A server that is told to stop goes on serving for long enough that the proxy sees it turn unready. */
const VARIABLES = { BUCKETPASS_UNREADY_SECONDS: "2", NODE_OPTIONS: PROBE_OPTIONS };

/**
 * The minute of each step, which a shorter run scales down. The restart is early, so that one process lives for most of
 * the run. The old key goes last, since the role's first session is in use for ten minutes.
 * At this light load, resident memory takes some six minutes to settle.
 */
const PLAN = { addNewKey: 0.5, restart: 1, sealWithNewKey: 2.5, weigh: 3.5, warm: 7, dropOldKey: 11.5 };

program
  .name("npm run soak --")
  .option("--minutes <number>", "a shorter run judges neither renewals nor memory", parseMinutes, FULL_MINUTES)
  .showHelpAfterError()
  .parse();
const { minutes } = program.opts();
const isFullRun = minutes >= FULL_MINUTES;

function parseMinutes(text) {
  if (Number(text) >= 1 && Number(text) <= MAX_MINUTES) return Number(text);
  throw new InvalidArgumentError(`Write a number from 1 to ${MAX_MINUTES}.`);
}

/** Nothing tells the proxy: it has only /-/ready to go by. */
async function restartInTurn(servers, proxy) {
  for (const [index, server] of servers.entries()) {
    await server.restart();
    const backend = proxy.backends[index];
    const { answered } = backend;
    await waitFor("the proxy to use the new process", () => backend.answered > answered);
  }
}

async function soak(servers, proxy) {
  const rotation = await prepareRotation(servers);
  const clients = await startClients(await createBucket(servers[0]), proxy.url);
  const startedAt = Date.now();
  const untilMinute = (minute) => sleep(Math.max(0, startedAt + minute * 60_000 - Date.now()));

  async function step(name, work) {
    await untilMinute(PLAN[name] * Math.min(1, minutes / FULL_MINUTES));
    console.error(`${Math.round((Date.now() - startedAt) / 1000)} s: ${name}`);
    return work();
  }

  await step("addNewKey", rotation.addNewKey);
  await step("restart", () => restartInTurn(servers, proxy));
  await step("sealWithNewKey", rotation.sealWithNewKey);
  const liveBefore = await step("weigh", () => Promise.all(servers.map(liveMegabytes)));
  const warmAt = await step("warm", Date.now);
  const droppedUnderTraffic = isFullRun ? await step("dropOldKey", rotation.dropOldKey) : undefined;
  await untilMinute(minutes);

  const resident = servers.map((server) => residentMegabytes(server, warmAt));
  const liveAfter = await Promise.all(servers.map(liveMegabytes));
  const counts = await Promise.all(clients.map((client) => client.stop()));
  const log = servers.flatMap((server) => server.logs()).sort((a, b) => a.time.localeCompare(b.time));
  const memoryOf = (index) => ({
    live: { before: liveBefore[index], after: liveAfter[index] },
    resident: resident[index],
  });
  return [
    ...clients.map((client, index) => checkCalls(client, counts[index])),
    ...clients.map((client) => checkRenewals(client, log, startedAt)),
    checkProxy(proxy),
    // In a shorter run, the clients hold the old key's tokens to the end.
    checkRotation(droppedUnderTraffic ?? (await rotation.dropOldKey())),
    ...servers.flatMap((_, index) => checkMemory(index + 1, memoryOf(index))),
  ];
}

function verdictOf({ passed, needsFullRun }) {
  if (needsFullRun && !isFullRun) return "not judged";
  return passed ? "passed" : "FAILED";
}

if (spawnSync("python3", ["-c", "import boto3"]).status !== 0) program.error("The soak needs python3 with boto3.");

const servers = [];
let proxy;
async function cleanUp() {
  proxy?.stop();
  // The first owns the data folder.
  for (const server of servers.toReversed()) await server.stop();
}
// The clients end with their standard input.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  process.once(signal, () => cleanUp().then(() => process.exit(128 + constants.signals[signal])));
}

try {
  while (servers.length < SERVERS) {
    servers.push(await startServer(VARIABLES, { runtime: "node", dataDir: servers[0]?.dataDir }));
  }
  proxy = await startProxy(servers.map(({ url }) => url));
  const checks = await soak(servers, proxy);
  console.log("| Check | Found | Verdict |\n| --- | --- | --- |");
  for (const check of checks) console.log(`| ${check.subject} | ${check.found} | ${verdictOf(check)} |`);
  if (checks.some((check) => verdictOf(check) === "FAILED")) process.exitCode = 1;
} catch (error) {
  console.error(error);
  process.exitCode = 1;
} finally {
  await cleanUp();
  process.exit();
}
