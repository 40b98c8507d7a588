import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { adminClient } from "../../support/admin.js";
import { CLI, commandLine, run, scratchFolder } from "../../support/cli.js";
import { createBucket, createKey, createUser } from "../../support/provision.js";
import { RUNTIME, startServer, withoutOurVariables } from "../../support/server.js";
import { sendSigned } from "../../support/signing.js";
import { noise } from "../../support/stores.js";
import { startTraffic } from "../../support/traffic.js";
import { waitFor } from "../../support/wait.js";

/** Too long for the index, so each has a file. */
const FILE_BYTES = 33_000;
const FILES = 48;

/** Content that says which write it came from. */
function version(number) {
  const bytes = noise(FILE_BYTES, number % 256);
  bytes.writeUInt32BE(number);
  return bytes;
}

const contentFiles = (dataDir) =>
  readdirSync(join(dataDir, "objects/content"), { recursive: true }).filter((path) => path.length > 2);

describe.runIf(RUNTIME === "node")("bucketpass backup, beside a running server", () => {
  let server;
  let bucket;
  const keys = Array.from({ length: FILES }, (_, number) => `file-${number}`);
  const fill = () => Promise.all(keys.map((key, number) => bucket.put(key, version(number))));
  const newPath = () => join(scratchFolder(), "folder");

  beforeAll(async () => {
    server = await startServer();
    bucket = await createBucket(server);
    await fill();
    const ring = join(server.dataDir, "master-keys");
    writeFileSync(ring, `${newRingEntry("m2")}\n${readFileSync(ring, "utf8")}`);
    await server.restart();
  });
  afterAll(() => server?.stop());

  /**
   * Starts a backup that stands still after it has copied the databases, and before it has copied any content. It is
   * held by a fault that is put into its process: its first read of a content file waits for the end of its input.
   */
  async function startHeldBackup(path) {
    const env = { ...withoutOurVariables(process.env), BUCKETPASS_DATA_DIR: server.dataDir };
    const hold = new URL("hold-reads.js", import.meta.url).href;
    const child = spawn(process.execPath, ["--import", hold, CLI, "backup", path], { env });
    onTestFinished(() => void child.kill("SIGKILL"));
    const exited = once(child, "exit");
    await Promise.race([once(child.stderr, "data"), exited]);
    expect(existsSync(join(path, "UNFINISHED"))).toBe(true);
    return { child, exited };
  }

  async function serveCopy(dataDir) {
    const copy = await startServer({}, { dataDir });
    onTestFinished(() => copy.stop());
    return { copy, get: (key) => sendSigned(copy, bucket.owner.key, { target: bucket.path(key) }) };
  }

  test("has all that was acknowledged before it, whole, while writes and key changes go on", async () => {
    const admin = adminClient(server);
    const user = await createUser(server);
    const done = { overwrites: 0, appends: 0, puts: 0 };
    const userKeys = [user.key];
    const traffic = [
      async (round) => {
        await bucket.put("overwritten", version(round));
        done.overwrites = round + 1;
      },
      async (round) => {
        const headers = { "x-amz-write-offset-bytes": `${round * 12_000}` };
        await bucket.put("appended", version(round).subarray(0, 12_000), headers);
        done.appends = round + 1;
      },
      async (round) => {
        await bucket.put(`put-${round}`, version(round));
        done.puts = round + 1;
        if (round % 2 === 1) await bucket.delete(`put-${round}`);
      },
      async () => {
        await admin.post("/v1/s3/master-keys/reencrypt", { limit: 1 });
        userKeys.push(await createKey(server, user));
        await admin.delete(`/v1/s3/access-keys/${userKeys.at(-2).accessKeyId}`);
      },
    ].map(startTraffic);
    await Promise.all(traffic.map((each) => each.goesOn()));

    const before = { ...done, deletedKey: userKeys.at(-3) };
    const [path, dataDir] = [newPath(), newPath()];
    const backup = await commandLine(server)(["backup", path]);
    await Promise.all(traffic.map((each) => each.stop()));
    expect(backup).toMatchObject({ code: 0, stderr: expect.stringContaining("holds secrets in the clear") });
    expect(backup.stdout).toContain("admin-token, sealing-keys, master-keys, demo.env");
    const restore = await commandLine({ dataDir })(["restore", path]);
    expect(restore).toMatchObject({ code: 0, stdout: expect.stringContaining("The master keys open it.") });

    const { copy, get } = await serveCopy(dataDir);
    const overwritten = (await get("overwritten")).body;
    expect(overwritten.readUInt32BE()).toBeGreaterThanOrEqual(before.overwrites - 1);
    expect(overwritten.equals(version(overwritten.readUInt32BE()))).toBe(true);
    const appended = (await get("appended")).body;
    const appends = Array.from({ length: appended.length / 12_000 }, (_, round) => version(round).subarray(0, 12_000));
    expect(appends.length).toBeGreaterThanOrEqual(before.appends);
    expect(appended.equals(Buffer.concat(appends))).toBe(true);
    for (let round = 0; round < done.puts; round++) {
      const { status, body } = await get(`put-${round}`);
      if (round < before.puts - 1) expect(status).toBe(round % 2 === 1 ? 404 : 200);
      expect(status === 404 || body.equals(version(round))).toBe(true);
    }
    const { code } = await sendSigned(copy, before.deletedKey, { target: bucket.path("appended") });
    expect(code).toBe("InvalidAccessKeyId");
  });

  test("keeps the files of objects that are deleted before it reaches them, and then lets them go", async () => {
    const path = newPath();
    const filesBefore = contentFiles(server.dataDir).length;
    const { child, exited } = await startHeldBackup(path);
    await Promise.all(keys.map(bucket.delete));
    // A stop and a start both sweep.
    await server.restart();
    child.stdin.end();
    expect(await exited).toEqual([0, null]);

    const { copy, get } = await serveCopy(path);
    for (const [number, key] of keys.entries()) expect((await get(key)).body.equals(version(number))).toBe(true);
    expect(copy.logs()).toContainEqual(expect.objectContaining({ event: "backup.resumed" }));
    await waitFor("the sweep", () => contentFiles(server.dataDir).length <= filesBefore - FILES);
  });

  test("leaves nothing that passes for a backup or a data folder when it is killed", async () => {
    await bucket.put("kept", version(1));
    const path = newPath();
    const { child, exited } = await startHeldBackup(path);
    child.kill("SIGKILL");
    await exited;
    const refusal = { code: 1, stderr: expect.stringContaining("has not finished") };
    expect(await commandLine(server)(["restore", path, "--check"])).toMatchObject(refusal);
    await expect(serveCopy(path)).rejects.toThrow("has not finished");
  });

  test("leaves nothing when the destination takes no more", async () => {
    const path = newPath();
    const limited = ["-c", 'ulimit -f 64 && exec "$@"', "sh", process.execPath, CLI, "backup", path, "--no-objects"];
    const result = await run("sh", limited, { env: { BUCKETPASS_DATA_DIR: server.dataDir } });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining(`to ${path}, so nothing was kept`) });
    expect(existsSync(path)).toBe(false);
  });

  test("says which secrets it lacks, and takes no server's address", async () => {
    const cli = commandLine(server);
    const [bare, remote] = await Promise.all([
      cli(["backup", newPath(), "--no-keys"]),
      cli(["backup", newPath(), "--url", server.url]),
    ]);
    expect(bare).toMatchObject({ code: 0, stderr: expect.stringContaining("The master keys are NOT in the backup") });
    expect(remote).toMatchObject({ code: 2, stderr: expect.stringContaining("not on the server at --url") });
  });
});
