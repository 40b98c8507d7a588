// A lock between the processes of one checkout: any number may load dist/ at once, and one that builds is alone.
//
// Node has no file locks, so each process leaves a claim, a file of its own, and then looks for claims that conflict.
// Of two that do so at once, at least one sees the other, withdraws and tries again. No claim is ever taken over.
import { mkdirSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** @typedef {"load" | "build"} Purpose */

const RENEW_EVERY_MS = 5_000;
/** A killed process's id may go to another process, so a claim also lapses when nobody renews it. */
const LAPSES_AFTER_MS = 120_000;

/**
 * Waits for the lock, and gives the function that releases it.
 * @param {string} folder
 * @param {Purpose} purpose
 */
export async function lock(folder, purpose) {
  const name = `${purpose}-${process.pid}`;
  const claim = join(folder, name);
  const withdraw = () => rmSync(claim, { force: true });
  mkdirSync(folder, { recursive: true });

  for (let attempt = 1; ; attempt++) {
    writeFileSync(claim, "");
    const rival = readdirSync(folder).find((other) => other !== name && conflicts(folder, other, purpose));
    if (rival === undefined) break;
    withdraw();
    if (attempt === 10) console.error(`Waiting for another process in this checkout: ${join(folder, rival)}`);
    await sleep(50 + Math.random() * 100);
  }

  const renewal = setInterval(renew, RENEW_EVERY_MS, claim).unref();
  process.once("exit", withdraw);
  return () => {
    clearInterval(renewal);
    process.off("exit", withdraw);
    withdraw();
  };
}

/** @param {string} claim */
function renew(claim) {
  if (statSync(claim, { throwIfNoEntry: false })) utimesSync(claim, new Date(), new Date());
}

/**
 * @param {string} folder
 * @param {string} name
 * @param {Purpose} purpose
 */
function conflicts(folder, name, purpose) {
  const [, theirPurpose, pid] = /^(load|build)-(\d+)$/.exec(name) ?? [];
  const renewed = statSync(join(folder, name), { throwIfNoEntry: false })?.mtimeMs;
  if (pid === undefined || renewed === undefined) return false;
  if (!isRunning(Number(pid)) || Date.now() - renewed > LAPSES_AFTER_MS) {
    rmSync(join(folder, name), { force: true });
    return false;
  }
  return purpose === "build" || theirPurpose === "build";
}

/** @param {number} pid */
function isRunning(pid) {
  try {
    // Signal 0 only asks, on Windows too.
    return process.kill(pid, 0);
  } catch (error) {
    return /** @type {NodeJS.ErrnoException} */ (error).code === "EPERM";
  }
}
