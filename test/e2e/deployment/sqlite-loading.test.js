import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { REPORT_ADDONS, SQLITE_ADDON, unusedUpstream } from "../../support/addons.js";
import { ROOT, startServer } from "../../support/server.js";

let issuer;
beforeAll(async () => {
  issuer = await startServer(REPORT_ADDONS, { runtime: "node", shortcuts: false });
});
afterAll(() => issuer?.stop());

async function stderrOf(...words) {
  const env = { ...REPORT_ADDONS, BUCKETPASS_DATA_DIR: issuer.dataDir };
  return (await promisify(execFile)(process.execPath, words, { cwd: ROOT, env })).stderr;
}

test("a server on a data folder loads SQLite, and so does a backup", async () => {
  expect(issuer.stderr()).toMatch(SQLITE_ADDON);
  expect(await stderrOf("dist/cli/main.js", "backup", `${issuer.scratch}/backup`)).toMatch(SQLITE_ADDON);
});

test("a command that calls the admin API does not", async () => {
  expect(await stderrOf("dist/cli/main.js", "user", "list")).not.toMatch(SQLITE_ADDON);
});

test("importing the package does not", async () => {
  expect(await stderrOf("--input-type=module", "-e", 'import "bucketpass"')).not.toMatch(SQLITE_ADDON);
});

test("a validator does not", async () => {
  const variables = {
    ...REPORT_ADDONS,
    ...unusedUpstream(issuer.url),
    BUCKETPASS_ISSUER_URL: issuer.url,
    BUCKETPASS_SEALING_KEYS: readFileSync(`${issuer.dataDir}/sealing-keys`, "utf8").trim(),
  };
  const validator = await startServer(variables, { runtime: "node", shortcuts: false });
  onTestFinished(validator.stop);
  expect(validator.stderr()).toContain("listening");
  expect(validator.stderr()).not.toMatch(SQLITE_ADDON);
});
