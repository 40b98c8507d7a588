import { execFile } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { checkBackup } from "../../dist/node/backup/restore.js";
import { ROOT, startServer } from "../../test/support/server.js";
import { connect } from "./client.js";
import { checkCopy } from "./folder.js";

/**
 * Runs `bucketpass backup` on a folder that is in use. `check` waits for its end, and gives a sentence for each fault of
 * the copy. A faulty copy is kept.
 */
export function startBackup(dataDir, bucket, models) {
  const copy = mkdtempSync(join(tmpdir(), "bucketpass-crash-backup-"));
  const objects = models.map((model) => model.expectCopy());
  const options = { cwd: ROOT, env: { BUCKETPASS_DATA_DIR: dataDir } };
  let hasEnded = false;
  const failure = promisify(execFile)(process.execPath, ["dist/cli/main.js", "backup", copy], options)
    .then(
      () => undefined,
      (error) => error,
    )
    .finally(() => {
      hasEnded = true;
      for (const object of objects) object.end();
    });

  async function findFaults() {
    if (await failure) throw await failure;
    await checkBackup({}, copy);
    const faults = checkCopy(copy);
    const server = await startServer({}, { runtime: "node", dataDir: copy });
    try {
      for (const object of objects) await object.check(connect(server, bucket));
    } finally {
      await server.stop();
    }
    return faults;
  }

  async function check() {
    const faults = await findFaults().catch((error) => [error.message]);
    if (faults.length === 0) rmSync(copy, { recursive: true });
    return faults.map((fault) => `In the backup ${copy}: ${fault}`);
  }

  return { hasBegun: () => hasEnded || readdirSync(copy).length > 0, hasEnded: () => hasEnded, check };
}
