// What Linux tells of a process. See proc_pid_stat(5) and proc_pid_status(5).
import { readdirSync, readFileSync } from "node:fs";

/** USER_HZ is 100 on every architecture that Node runs on. */
const MICROSECONDS_PER_TICK = 10_000;

/** User and system time of all its threads. */
export function cpuMicroseconds(pid) {
  return readStat(pid).ticks * MICROSECONDS_PER_TICK;
}

export function peakMegabytes(pid) {
  const [, kibibytes] = /^VmHWM:\s+(\d+) kB/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"));
  return (kibibytes * 1024) / 1e6;
}

/** The ids of the processes with this name that this one has started, directly or not. */
export function descendantsNamed(name) {
  const all = readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry))
    .flatMap(statIfAlive);
  const family = all.filter(({ parent }) => parent === process.pid);
  for (const member of family) family.push(...all.filter(({ parent }) => parent === member.pid));
  return family.filter((member) => member.name === name).map(({ pid }) => pid);
}

function statIfAlive(pid) {
  try {
    return [readStat(pid)];
  } catch (error) {
    if (error.code === "ENOENT" || error.code === "ESRCH") return [];
    throw error;
  }
}

function readStat(pid) {
  const [, name, rest] = /\((.*)\) (.*)/s.exec(readFileSync(`/proc/${pid}/stat`, "utf8"));
  const fields = rest.split(" ").map(Number);
  return { pid: Number(pid), name, parent: fields[1], ticks: fields[11] + fields[12] };
}
