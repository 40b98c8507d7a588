// A row gives lines of `{ work, unit, ours, rivalName, rival, target }`. A line may lack a rival, a target or both.
import { availableParallelism, cpus, loadavg, release, totalmem, type } from "node:os";

const COLUMNS = ["Row", "Work", "bucketpass", "Compared with", "Its figure", "Ratio", "Target", "Met"];

export const atMost = (limit) => ({ text: `at most ${limit}`, isMet: ({ ratio }) => ratio <= limit });
export const atLeast = (limit) => ({ text: `at least ${limit}`, isMet: ({ ratio }) => ratio >= limit });
export const under = (limit, unit) => ({ text: `under ${limit} ${unit}`, isMet: ({ value }) => value < limit });
export const timesCheaper = (times) => ({
  text: `at most ${rounded(1 / times)} (${times} times cheaper)`,
  isMet: ({ ratio }) => ratio <= 1 / times,
});

/** The line as plain data, with its ratio and verdict. */
export function judge({ target, ...line }) {
  const { value } = line.ours;
  const ratio = line.rival && value / line.rival.value;
  return { ...line, ratio, target: target?.text, met: target?.isMet({ ratio, value }) };
}

export function describeMachine() {
  const hardware = `${availableParallelism()} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const software = `${type()} ${release()}, Node ${process.versions.node}`;
  return `${hardware}, ${software}, load ${loadavg()[0].toFixed(1)} at the start`;
}

export function markdown({ machine, caveats, lines }) {
  const table = [COLUMNS, COLUMNS.map(() => "---"), ...lines.map(cellsOf)].map((cells) => `| ${cells.join(" | ")} |`);
  const legend = "A figure is the median round, with the lowest and highest in brackets. A ratio is ours over theirs.";
  return [...table, "", legend, `Machine: ${machine}.`, ...caveats].join("\n");
}

function cellsOf({ row, work, unit, ours, rivalName = "", rival, ratio, target = "", met, skipped, failed }) {
  if (skipped) return [row, `SKIPPED: ${skipped}`, "", "", "", "", "", ""];
  if (failed) return [row, `FAILED: ${failed.split("\n")[0]}`, "", "", "", "", "", "**no**"];
  const verdict = met ? "yes" : "**no**";
  const comparison = rival ? [figure(rival, unit), rounded(ratio)] : ["", ""];
  return [row, work, figure(ours, unit), rivalName, ...comparison, target, target && verdict];
}

function figure({ value, rounds, cpu, osdCpu, perSecond, p99, note }, unit) {
  const spread = rounds ? ` (${rounded(Math.min(...rounds))} to ${rounded(Math.max(...rounds))})` : "";
  const parts = [
    `${rounded(value)} ${unit}${spread}`,
    osdCpu !== undefined && `and ${rounded(osdCpu)} µs in its OSD`,
    cpu !== undefined && unit !== "µs" && `${rounded(cpu)} µs`,
    perSecond !== undefined && unit !== "req/s" && `${rounded(perSecond)} req/s`,
    p99 !== undefined && `p99 ${rounded(p99)} ms`,
    note,
  ];
  return parts.filter(Boolean).join(", ");
}

export function rounded(number) {
  return number.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}
