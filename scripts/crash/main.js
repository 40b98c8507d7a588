// Kills the real server with SIGKILL under load, again and again, and checks each recovery against a model.
// Usage: npm run crash -- [--kills N] [--seed N]
import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { runCrashes } from "./rounds.js";

const PROGRESS_EVERY = 20;

function readOptions() {
  const { values } = parseArgs({
    options: {
      kills: { type: "string", default: "200" },
      seed: { type: "string", default: String(randomInt(1, 2 ** 31)) },
    },
  });
  for (const [name, value] of Object.entries(values)) {
    if (!/^[1-9]\d*$/.test(value)) throw new Error(`--${name} takes a whole number above 0, not "${value}".`);
  }
  return { kills: Number(values.kills), seed: Number(values.seed) };
}

async function main({ kills, seed }) {
  console.log(`${kills} kills, with --seed ${seed}`);
  const started = performance.now();
  const afterKill = ({ number }) => number % PROGRESS_EVERY === 0 && console.log(`kill ${number}`);
  const { tally, problems, dataDir } = await runCrashes({ kills, seed, afterKill });

  console.table(tally.byKind());
  console.log(`${tally.kills} kills in ${Math.round((performance.now() - started) / 1000)} s.`);
  console.log(`${tally.reads} reads under load were compared with the model.`);
  console.log(`${tally.backups} live backups were checked. ${tally.killsDuringBackup} kills fell within one.`);
  console.log(`${tally.killsWithLeftovers} kills left ${tally.leftovers} files that recovery removed.`);
  if (problems.length === 0) {
    console.log("Nothing acknowledged was lost, nothing was partial, no orphan was left, and every backup was whole.");
    return;
  }
  for (const problem of problems) console.error(`FAILED: ${problem}`);
  console.error(`The data folder is kept at ${dataDir}`);
  process.exitCode = 1;
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${error.message}\nUsage: npm run crash -- [--kills N] [--seed N]`);
  process.exit(2);
}
await main(options);
