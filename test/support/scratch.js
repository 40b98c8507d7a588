import { mkdirSync, mkdtempSync, readFileSync, rmSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const MEMORY = "/dev/shm";
const ROOM_NEEDED = 4 * 1024 ** 3;

/** Gives this process, and all that it starts, a temporary folder that is removed at its exit. */
export function useScratchFolder() {
  const folder = mkdtempSync(join(placeForScratchFiles(), "bucketpass-run-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));

  process.env.TMPDIR = join(folder, "tmp");
  mkdirSync(process.env.TMPDIR);
  // Node 22 and later keep compiled modules here, from one process to the next.
  process.env.NODE_COMPILE_CACHE ??= join(folder, "compile-cache");
}

/** The tests' servers sync thousands of files, which takes no time in memory. A TMPDIR that is set has its way. */
function placeForScratchFiles() {
  if (process.env.TMPDIR || process.platform !== "linux") return tmpdir();
  // In a container, this file system is often tiny, or runs no programs.
  const mounts = readFileSync("/proc/mounts", "utf8").split("\n");
  const mount = mounts.findLast((line) => line.includes(` ${MEMORY} tmpfs rw`));
  if (mount === undefined || mount.includes("noexec")) return tmpdir();
  const { bavail, bsize } = statfsSync(MEMORY);
  return bavail * bsize >= ROOM_NEEDED ? MEMORY : tmpdir();
}
