import { expect, onTestFinished, test, vi } from "vitest";
import { DAY, HOUR } from "../../../src/base/time.ts";
import { runHourly } from "../../../src/node/closable.ts";
import { startServer } from "../../../src/node/server.ts";
import { expireUploads } from "../../../src/server/upload-expiry.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { scratchFolder } from "../../support/cli.js";
import { advance, createDeployment } from "../../support/deployment.js";
import { createBucket } from "../../support/provision.js";
import { sendSigned } from "../../support/signing.js";
import { NOW } from "../../support/values.js";
import { waitFor } from "../../support/wait.js";

const HERE = { bucket: "", prefix: "here/" };
const SETTINGS = { headers: {}, checksum: undefined, kmsKeyId: undefined };

/** Real services on a clock that only `advance` moves, with a log that keeps its fields. */
async function setUp() {
  const { services } = await (await createDeployment()).start({ BUCKETPASS_UPLOAD_DAYS: "2" });
  return { ...services, log: vi.fn() };
}

test("an upload goes once it has outlived its time, a younger one stays, and the log says so", async () => {
  const services = await setUp();
  const { store, log } = services;
  const old = await store.createUpload(HERE, "old", SETTINGS);
  advance(2 * DAY);
  const young = await store.createUpload(HERE, "young", SETTINGS);
  await expireUploads(services, { batches: 5 });
  expect(log).not.toHaveBeenCalled();

  advance(1);
  await expireUploads(services, { batches: 5 });
  expect(await store.findUpload(HERE, "old", old.id)).toBeUndefined();
  expect(await store.findUpload(HERE, "young", young.id)).toBeDefined();
  const line = { expired: 1, begun_before: new Date(NOW + 1).toISOString(), finished: true };
  expect(log.mock.calls).toEqual([["uploads.expired", line]]);
});

test("a run ends at its limit, at a signal or at a fault, and logs how far it came", async () => {
  const services = await setUp();
  const stopping = new AbortController();
  const run = (batch) =>
    expireUploads({ ...services, store: { expireUploads: batch } }, { batches: 3, signal: stopping.signal });
  await run(async () => 10);
  await run(vi.fn().mockResolvedValueOnce(10).mockRejectedValue(new Error("out of reach")));
  await run(async () => {
    stopping.abort();
    return 10;
  });
  expect(services.log.mock.calls).toMatchObject([
    ["uploads.expired", { expired: 30, finished: false }],
    ["uploads.not_expired", { expired: 10, cause: "out of reach" }],
    ["uploads.expired", { expired: 10, finished: false }],
  ]);
});

test("an hourly task runs at once and then each hour, until it is stopped", async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const task = vi.fn(async () => {});
  const stop = runHourly(task);
  await vi.advanceTimersByTimeAsync(2 * HOUR - 1);
  expect(task).toHaveBeenCalledTimes(2);
  await stop();
  expect(task.mock.calls[0][0].aborted).toBe(true);
  expect(vi.getTimerCount()).toBe(0);
});

test("the Node server expires uploads when it starts", async () => {
  vi.useFakeTimers({ toFake: ["Date"], now: NOW, shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  const adminToken = "t".repeat(32);
  const environment = {
    BUCKETPASS_DATA_DIR: scratchFolder(),
    BUCKETPASS_PORT: "0",
    BUCKETPASS_ADMIN_TOKEN: adminToken,
    BUCKETPASS_MASTER_KEYS: newRingEntry("m1"),
  };
  const lines = [];
  async function whileServing(work) {
    const { url, close } = await startServer(environment, { writeLog: (line) => lines.push(line), tell: () => {} });
    await work({ url, adminToken }).finally(close);
  }

  await whileServing(async (server) => {
    const bucket = await createBucket(server);
    const begun = await sendSigned(server, bucket.owner.key, {
      method: "POST",
      target: `${bucket.path("big")}?uploads`,
    });
    expect(begun.status).toBe(200);
  });
  advance(8 * DAY);
  await whileServing(async () => {
    const line = await waitFor("the log line", () => lines.find((each) => each.includes("uploads.expired")));
    expect(JSON.parse(line)).toMatchObject({ expired: 1, finished: true });
  });
});
