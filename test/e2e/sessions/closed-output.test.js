import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { send } from "../../support/http.js";
import { COMMANDS, ROOT, RUNTIME, withoutOurVariables } from "../../support/server.js";
import { waitFor } from "../../support/wait.js";

test("the log moves from a closed stdout to stderr, and with neither the server stops", async ({ onTestFinished }) => {
  const folder = mkdtempSync(join(tmpdir(), "bucketpass-test-"));
  const env = { ...withoutOurVariables(process.env), BUCKETPASS_PORT: "0", BUCKETPASS_DATA_DIR: folder };
  const child = spawn(process.execPath, COMMANDS[RUNTIME], { cwd: ROOT, env, stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill();
    await exited;
    rmSync(folder, { recursive: true });
  });

  let stderr = "";
  child.stderr.on("data", (text) => {
    stderr += text;
  });
  function heard(pattern) {
    return waitFor(`${pattern} on stderr`, () => {
      expect(child.exitCode, stderr).toBeNull();
      return pattern.exec(stderr);
    });
  }
  const [, url] = await heard(/is listening on (\S+)\n/);
  const beRefused = () => send({ url }, { target: "/logs?session" });

  await once(child.stdout.destroy(), "close");
  const answers = await Promise.all([beRefused(), beRefused(), beRefused()]);
  for (const { requestId } of answers) await heard(new RegExp(`"event":"session","request_id":"${requestId}"`));
  expect(stderr.match(/standard output is broken/g)).toHaveLength(1);
  expect(stderr).not.toMatch(/^\s+at /m);

  await once(child.stderr.destroy(), "close");
  await beRefused();
  expect(await exited).toEqual([1, null]);
});
