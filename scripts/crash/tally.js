/** The writes that a kill can be aimed at. */
export const KINDS = [
  "put, inline",
  "put, file",
  "append",
  "create upload",
  "upload part",
  "complete upload",
  "delete",
  "create key",
  "deactivate key",
  "delete key",
];

/** What a run has really exercised. */
export class Tally {
  kills = 0;
  reads = 0;
  backups = 0;
  killsDuringBackup = 0;
  leftovers = 0;
  killsWithLeftovers = 0;
  #counts = new Map(KINDS.map((kind) => [kind, { acknowledged: 0, kills: new Set(), whole: 0, absent: 0 }]));

  acknowledged(kind) {
    this.#counts.get(kind).acknowledged++;
  }

  /** A write that began before the latest kill and never got its answer. */
  cutOff(kind, tookPlace) {
    const counts = this.#counts.get(kind);
    counts.kills.add(this.kills);
    counts[tookPlace ? "whole" : "absent"]++;
  }

  recovered(removedFiles) {
    this.leftovers += removedFiles;
    if (removedFiles > 0) this.killsWithLeftovers++;
  }

  byKind() {
    const rows = [...this.#counts].map(([kind, { acknowledged, kills, whole, absent }]) => [
      kind,
      { acknowledged, "kills in flight": kills.size, "cut off: whole": whole, "cut off: absent": absent },
    ]);
    return Object.fromEntries(rows);
  }
}
