import { closeSync, openSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { xmlText } from "../../support/http.js";
import { askForSession, createBucket, openSession } from "../../support/provision.js";
import { RUNTIME } from "../../support/server.js";
import { sendSigned } from "../../support/signing.js";
import { MIB, noise } from "../../support/stores.js";
import { waitFor } from "../../support/wait.js";
import { lacksSmallDisk, mountSmallDisk } from "./small-disk.js";

const FULL = { status: 503, message: expect.stringContaining("disk is full") };
const LARGE = Buffer.from(noise(2 * MIB));
/** The most that is kept in the index. */
const SMALL = LARGE.subarray(0, 32 * 1024);
/** The least that is not, and short enough to be sent whole before it is refused. */
const MEDIUM = LARGE.subarray(0, SMALL.length + 1);

async function startOnSmallDisk({ logName } = {}) {
  const disk = await mountSmallDisk();
  onTestFinished(disk.unmount);
  const log = logName && openSync(disk.pathOf(logName), "a");
  const server = await disk.startServer(log);
  if (log) closeSync(log);
  const bucket = await createBucket(server);
  const session = await openSession(bucket);
  const call = (method, rest, body, headers) =>
    sendSigned(server, session, { method, target: `/${bucket.name}${rest}`, body, headers });
  return { disk, server, bucket, call };
}

/** Repeats a write until it is refused. Gives the refusal, and how many came before it. */
async function untilRefused(write) {
  for (let count = 0; ; count++) {
    const refusal = await write(count);
    if (refusal.status >= 300) return { refusal, count };
  }
}

describe.skipIf(RUNTIME !== "node" || lacksSmallDisk())("on a full disk", () => {
  test("writes are refused and change nothing, reads go on, and deleting makes room", async () => {
    const { disk, server, bucket, call } = await startOnSmallDisk();
    const files = () => readdirSync(disk.pathOf("data/objects/content"), { recursive: true }).sort();
    for (const key of ["old", "spare-1", "spare-2"]) await bucket.put(key, LARGE);
    const upload = `/old?uploadId=${xmlText((await call("POST", "/old?uploads")).text, "UploadId")}`;
    expect(await call("PUT", "/old", Buffer.alloc(12 * MIB)), "a body that fills the disk").toMatchObject(FULL);
    expect(files().filter((name) => name.includes("/"))).toHaveLength(3);
    disk.fill();

    // SQLite's logs may have a little room left inside.
    const keyPath = `/v1/s3/access-keys/${bucket.owner.key.accessKeyId}`;
    const editKey = (count) => adminClient(server).call("PATCH", keyPath, { description: `edit ${count}` });
    expect((await untilRefused(editKey)).refusal).toMatchObject(FULL);
    expect((await untilRefused((count) => call("PUT", `/small-${count}`, SMALL))).refusal).toMatchObject(FULL);

    const before = { files: files(), listing: await bucket.listing() };
    expect(await call("PUT", "/old", MEDIUM)).toMatchObject(FULL);
    expect(await call("PUT", "/old", MEDIUM, { "x-amz-write-offset-bytes": `${LARGE.length}` })).toMatchObject(FULL);
    expect(await call("PUT", `${upload}&partNumber=1`, MEDIUM)).toMatchObject(FULL);
    expect({ files: files(), listing: await bucket.listing() }).toEqual(before);
    expect((await call("GET", "/old")).body.equals(LARGE)).toBe(true);
    expect((await askForSession(bucket, bucket.owner.key)).status).toBe(200);

    for (const rest of [upload, "/spare-1", "/spare-2"]) expect((await call("DELETE", rest)).status).toBe(204);
    expect((await call("PUT", "/new", MEDIUM)).status).toBe(200);
    expect((await editKey("last")).status).toBe(200);
  });

  test("small objects can be deleted, though another program takes each byte that comes free", async () => {
    const { disk, call } = await startOnSmallDisk();
    const keys = Array.from({ length: 40 }, (_, at) => `/small-${at}`);
    for (const key of keys) expect((await call("PUT", key, SMALL)).status).toBe(200);
    for (const key of keys) {
      disk.fill();
      expect((await call("DELETE", key)).status).toBe(204);
    }
    expect((await call("PUT", "/new", SMALL)).status).toBe(200);
    expect(await call("PUT", "/new", MEDIUM)).toMatchObject(FULL);

    disk.free();
    expect((await call("PUT", "/new", LARGE)).status).toBe(200);
  });

  test("the audit log moves to standard error and loses no line, and removing the reserve allows a start", async () => {
    const { disk, server, bucket } = await startOnSmallDisk({ logName: "audit.log" });
    await bucket.put("old", LARGE);
    disk.fill();
    const answers = [];
    while (!server.stderr().includes("ENOSPC")) answers.push(await askForSession(bucket, bucket.owner.key));
    answers.push(await askForSession(bucket, bucket.owner.key));
    await waitFor("the last line", () => server.stderr().includes(answers.at(-1).requestId));

    const lines = `${readFileSync(disk.pathOf("audit.log"))}\n${server.stderr()}`.match(/^\{.*\}$/gm);
    const logged = lines.map((line) => JSON.parse(line).request_id);
    for (const { status, requestId } of answers) expect([status, logged.includes(requestId)]).toEqual([200, true]);

    await server.kill();
    rmSync(disk.pathOf("data/objects/reserve"));
    const request = { method: "DELETE", target: bucket.path("old") };
    expect((await sendSigned(await disk.startServer(), bucket.owner.key, request)).status).toBe(204);
  });
});
