import { readFileSync, writeFileSync } from "node:fs";
import { Session } from "node:inspector/promises";
import { basename, dirname } from "node:path";

const SHOWN_FUNCTIONS = 25;

/** Node's flags for a profile of a whole process, which it writes when it exits. */
export function profileFlags(path) {
  return path ? ["--cpu-prof", `--cpu-prof-dir=${dirname(path)}`, `--cpu-prof-name=${basename(path)}`] : [];
}

/** Profiles some work of this process. */
export async function profileWork(path, work) {
  const session = new Session();
  session.connect();
  await session.post("Profiler.enable");
  await session.post("Profiler.setSamplingInterval", { interval: 100 });
  await session.post("Profiler.start");
  await work();
  const { profile } = await session.post("Profiler.stop");
  session.disconnect();
  // What the work has deferred must run before its services close.
  await new Promise(setImmediate);
  writeFileSync(path, JSON.stringify(profile));
}

/** The functions with the most time of their own, as shares of the time that was not idle. */
export function summarizeProfile(path) {
  const hits = new Map();
  let total = 0;
  for (const { callFrame, hitCount = 0 } of JSON.parse(readFileSync(path, "utf8")).nodes) {
    const { functionName, url, lineNumber } = callFrame;
    if (functionName === "(idle)") continue;
    const place = url && `${url.replace(/.*\/(dist|node_modules)\//, "")}:${lineNumber + 1}`;
    const name = `${functionName || "(anonymous)"} ${place}`;
    hits.set(name, (hits.get(name) ?? 0) + hitCount);
    total += hitCount;
  }
  const top = [...hits].sort((one, other) => other[1] - one[1]).slice(0, SHOWN_FUNCTIONS);
  return [path, ...top.map(([name, count]) => `${((100 * count) / total).toFixed(1).padStart(6)}%  ${name}`)].join(
    "\n",
  );
}
