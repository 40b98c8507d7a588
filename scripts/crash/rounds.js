import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createBucket } from "../../test/support/provision.js";
import { startServer } from "../../test/support/server.js";
import { startBackup } from "./backup.js";
import { connect, isCutConnection } from "./client.js";
import { checkFolder, contentFiles } from "./folder.js";
import { keySlot } from "./keys.js";
import { Model } from "./model.js";
import { appendedObject, overwrittenObject, uploadedObject } from "./objects.js";
import { seededRandom } from "./random.js";
import { KINDS, Tally } from "./tally.js";

/** No session may expire during a run, or it would pass for one that was ended. */
const VARIABLES = { BUCKETPASS_SESSION_SECONDS: "3600" };

/**
 * Each round is load with a backup, a kill, a start on the same folder, and the checks. The seed fixes the writes and the aim of each
 * kill, but not how the machine interleaves them. The run stops at the first round with `problems`, and then keeps its
 * `dataDir`. `afterKill` is called while no server runs.
 */
export async function runCrashes({ kills, seed, afterKill }) {
  const dataDir = mkdtempSync(join(tmpdir(), "bucketpass-crash-"));
  const start = () => startServer(VARIABLES, { runtime: "node", dataDir });
  const random = seededRandom(`${seed} kills`);
  const tally = new Tally();
  const problems = [];
  let server = await start();
  try {
    const bucket = await createBucket(server);
    const workers = await createWorkers(server, seed);
    while (tally.kills < kills && problems.length === 0) {
      const backup = startBackup(dataDir, bucket, workers.reader.models);
      // A backup that outlives the server may empty SQLite's log, so every other round leaves that to the next start.
      const isDue = tally.kills % 2 === 0 ? backup.hasBegun : backup.hasEnded;
      problems.push(...(await loadAndKill(connect(server, bucket), workers, random, tally, isDue)));
      if (!backup.hasEnded()) tally.killsDuringBackup++;
      await server.stop();
      problems.push(...(await backup.check()));
      tally.backups++;
      afterKill?.({ number: tally.kills, dataDir });

      const filesBefore = contentFiles(dataDir).length;
      server = await start();
      tally.recovered(filesBefore - contentFiles(dataDir).length);
      problems.push(...checkFolder(dataDir));
      const client = connect(server, bucket);
      const models = workers.writers.flatMap((writer) => writer.models);
      problems.push(...(await failuresOf(models.map((model) => model.check(client, tally)))));
    }
  } finally {
    await server.stop();
  }
  if (problems.length === 0) rmSync(dataDir, { recursive: true });
  return { tally, problems, dataDir };
}

/** No key is the start of another, so each can be listed by itself. */
async function createWorkers(server, seed) {
  const objects = (subject, stem, count) => Array.from({ length: count }, (_, at) => subject(`${stem}/${at}`));
  const objectGroups = [
    objects(overwrittenObject, "put-a", 8),
    objects(overwrittenObject, "put-b", 2),
    objects(overwrittenObject, "put-c", 1),
    objects(appendedObject, "append-a", 2),
    objects(appendedObject, "append-b", 1),
    objects(uploadedObject, "upload-a", 1),
    objects(uploadedObject, "upload-b", 1),
  ];
  const keyGroups = [[keySlot(await createBucket(server))], [keySlot(await createBucket(server))]];
  const writers = [...objectGroups, ...keyGroups].map((subjects, at) => ({
    models: subjects.map((subject) => new Model(subject)),
    random: seededRandom(`${seed} writer ${at}`),
  }));
  const readable = writers.slice(0, objectGroups.length).flatMap((writer) => writer.models);
  return { writers, reader: { models: readable, random: seededRandom(`${seed} reader`) } };
}

/**
 * A kill at a random time would seldom meet the short writes. So after a random number of writes, and once `isDue`, it
 * waits for one of a random kind to begin, and follows that by a random delay.
 */
async function loadAndKill(client, { writers, reader }, random, tally, isDue) {
  const aim = { writesToPass: random.between(10, 60), kind: random.pick(KINDS), delay: random.between(0, 30) };
  let isKilled = false;
  let fire;
  const fired = new Promise((resolve) => {
    fire = resolve;
  });
  const hooks = {
    onBegin: (kind) => --aim.writesToPass < 0 && kind === aim.kind && isDue() && fire(),
    onAnswer: (kind) => tally.acknowledged(kind),
  };

  async function repeat(worker, step) {
    try {
      while (!isKilled) await step(worker.random.pick(worker.models));
    } catch (error) {
      if (isKilled && isCutConnection(error)) return;
      fire();
      throw error;
    }
  }

  const failures = failuresOf([
    ...writers.map((writer) => repeat(writer, (model) => model.write(client, writer.random, hooks))),
    repeat(reader, (model) => model.read(client).then(() => tally.reads++)),
  ]);
  await fired;
  await sleep(aim.delay);
  isKilled = true;
  await client.server.halt("SIGKILL");
  tally.kills++;
  return failures;
}

async function failuresOf(tasks) {
  const outcomes = await Promise.allSettled(tasks);
  return outcomes.filter(({ status }) => status === "rejected").map(({ reason }) => reason.message);
}
