import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { startServer } from "../../../../src/node/server.ts";
import { newRingEntry } from "../../../../src/settings/values.ts";
import { digestsUnder } from "../../../fixtures/folders.js";
import { adminClient } from "../../../support/admin.js";
import { at, FIXTURES, runSql, serve, thaw } from "./helpers.js";

const DIRECTORY = "directory.db";
const INDEX = "objects/index.sqlite";
const [M2] = readFileSync(join(FIXTURES, "schema-1/data/master-keys"), "utf8").split("\n");
const LACKING_M1 = M2;
const WRONG_M1 = `${M2},${newRingEntry("m1")}`;

const NO_OBJECTS = { [INDEX]: "DELETE FROM objects; DELETE FROM uploads" };
const NO_SECRETS = { [DIRECTORY]: "DELETE FROM access_keys; DELETE FROM buckets; DELETE FROM kms_keys" };
const ONLY_NAMED_KEYS = { ...NO_OBJECTS, [DIRECTORY]: "DELETE FROM access_keys" };
const ONLY_ACCESS_KEYS = { ...NO_OBJECTS, [DIRECTORY]: "DELETE FROM buckets; DELETE FROM kms_keys" };
const ONLY_PARTS = { ...NO_SECRETS, [INDEX]: "DELETE FROM objects" };
const OLDER_INDEX = "ALTER TABLE objects DROP COLUMN upload_id; PRAGMA user_version = 1";
const NEWER_DIRECTORY = `
  WITH RECURSIVE next (version) AS (SELECT 2 UNION SELECT version + 1 FROM next WHERE version < 99)
  INSERT INTO migrations SELECT version FROM next`;

/** A folder that a start has much to write to: an older schema, and no admin token, sealing key or demo. */
function olderFolder(scripts = {}, run = runSql) {
  const dataDir = thaw("schema-1");
  for (const file of ["admin-token", "sealing-keys"]) rmSync(join(dataDir, file));
  for (const [file, script] of Object.entries(scripts)) run(dataDir, file, script);
  return dataDir;
}

/** Leaves the change in the write-ahead log alone. */
function runSqlAndCrash(dataDir, file, script) {
  const program = `new (require("@photostructure/sqlite").DatabaseSync)(process.argv[1]).exec(process.argv[2]); process.kill(process.pid, "SIGKILL")`;
  spawnSync(process.execPath, ["-e", program, join(dataDir, file), script]);
  expect(readFileSync(join(dataDir, `${file}-wal`)).length).toBeGreaterThan(0);
}

async function expectRefusal(dataDir, message, variables = {}) {
  const before = digestsUnder(dataDir, { folders: true });
  const start = startServer(at(dataDir, { BUCKETPASS_PORT: "0", ...variables }), { writeLog() {}, tell() {} });
  const refusal = await start.then((server) => server.close()).catch((error) => error);
  expect(refusal).toMatchObject({ name: "StartupError", message: expect.stringContaining(message) });
  expect(digestsUnder(dataDir, { folders: true })).toEqual(before);
}

describe("a start is refused, and changes no file, on", () => {
  test("a newer directory, beside an index that would be migrated", async () => {
    const dataDir = olderFolder({ [DIRECTORY]: NEWER_DIRECTORY, [INDEX]: OLDER_INDEX });
    await expectRefusal(dataDir, "The database has schema version 99");
  });

  test.each([DIRECTORY, INDEX])("objects whose %s is lost", async (file) => {
    const dataDir = olderFolder();
    rmSync(join(dataDir, file));
    await expectRefusal(dataDir, `${file} is missing`);
  });

  test("a newer index, beside a directory that would be migrated", async () => {
    await expectRefusal(olderFolder({ [INDEX]: "PRAGMA user_version = 99" }), "written by a newer bucketpass");
  });

  test.each([
    ["objects", NO_SECRETS, 'has no key "m1"', 'The key "m1" in BUCKETPASS_MASTER_KEYS is not the one'],
    ["access keys", ONLY_ACCESS_KEYS, 'lacks the key "m1"', "or has another key by that id"],
    ["named keys", ONLY_NAMED_KEYS, 'lacks the key "m1"', "or has another key by that id"],
  ])("a missing or wrong master key that only %s depend on", async (_what, scripts, lacking, wrong) => {
    const dataDir = olderFolder(scripts);
    runSql(dataDir, INDEX, OLDER_INDEX);
    await expectRefusal(dataDir, lacking, { BUCKETPASS_MASTER_KEYS: LACKING_M1 });
    writeFileSync(join(dataDir, "master-keys"), WRONG_M1);
    await expectRefusal(dataDir, wrong);
  });

  test("a wrong master key that only an unfinished upload depends on", async () => {
    await expectRefusal(olderFolder(ONLY_PARTS), 'The key "m2"', { BUCKETPASS_MASTER_KEYS: newRingEntry("m2") });
  });

  test("a missing master-keys file, also beside objects alone", async () => {
    const dataDir = olderFolder();
    for (const file of ["master-keys", DIRECTORY]) {
      rmSync(join(dataDir, file));
      await expectRefusal(dataDir, "holds data, but no master key to open it");
    }
  });

  test("a newer version that crashed, also in a copy without the shared-memory file", async () => {
    const dataDir = olderFolder({ [INDEX]: "PRAGMA user_version = 99" }, runSqlAndCrash);
    await expectRefusal(dataDir, "written by a newer bucketpass");
    rmSync(join(dataDir, `${INDEX}-shm`));
    await expectRefusal(dataDir, "written by a newer bucketpass");
  });

  test("a backup that has not finished", async () => {
    const dataDir = olderFolder();
    writeFileSync(join(dataDir, "UNFINISHED"), "");
    await expectRefusal(dataDir, "has not finished");
  });
});

test("with the right keys, the same folder is migrated, gets its secrets, and can be written to after a crash", async () => {
  const dataDir = olderFolder({ [INDEX]: OLDER_INDEX, [DIRECTORY]: "DELETE FROM changes" }, runSqlAndCrash);
  const admin = adminClient(await serve(dataDir));
  expect(existsSync(join(dataDir, "sealing-keys"))).toBe(true);
  expect(await admin.post("/v1/s3/master-keys/reencrypt", {})).toMatchObject({ remaining: 0 });
  expect((await admin.call("GET", "/v1/s3/roles")).status).toBe(200);
});
