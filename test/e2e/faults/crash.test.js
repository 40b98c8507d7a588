import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { runCrashes } from "../../../scripts/crash/rounds.js";
import { RUNTIME } from "../../support/server.js";

const SOUND_KILLS = 3;
const STRAY = "0".repeat(32);
/** It starts five servers, one after another. */
const PATIENT = { timeout: 240_000 };
const onNode = test.runIf(RUNTIME === "node");

onNode("kill -9 does no harm, by checks that can find harm", PATIENT, async ({ onTestFinished }) => {
  const earlier = mkdtempSync(join(tmpdir(), "bucketpass-test-"));
  onTestFinished(() => rmSync(earlier, { recursive: true }));

  /** After one more kill, takes back that round's writes to objects and adds a file that nothing owns. */
  function afterKill({ number, dataDir }) {
    const objects = join(dataDir, "objects");
    if (number === SOUND_KILLS) cpSync(objects, earlier, { recursive: true });
    if (number <= SOUND_KILLS) return;
    onTestFinished(() => rmSync(dataDir, { recursive: true, force: true }));
    rmSync(objects, { recursive: true });
    cpSync(earlier, objects, { recursive: true });
    writeFileSync(join(objects, "content/00", STRAY), "stray");
  }

  const { tally, problems } = await runCrashes({ kills: SOUND_KILLS + 1, seed: 1, afterKill });
  // A run stops at the first round that has a problem.
  expect(tally.kills, problems.join("\n")).toBe(SOUND_KILLS + 1);
  expect(problems).toContain(`The file ${STRAY} is an orphan`);
  expect(problems).toContainEqual(expect.stringMatching(/^The object .* but must be /));
});
