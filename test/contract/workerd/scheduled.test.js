import { createExecutionContext, waitOnExecutionContext } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, onTestFinished, test, vi } from "vitest";
import { DAY } from "../../../src/base/time.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { parseSettings } from "../../../src/settings/variables.ts";
import { createR2Store } from "../../../src/storage/r2/store.ts";
import worker from "../../../src/worker/main.ts";
import { expireSomeUploads, openStore } from "../../../src/worker/services.ts";

const HERE = { bucket: "", prefix: "here/" };
const SETTINGS = { headers: {}, checksum: undefined, kmsKeyId: undefined };
const VARIABLES = {
  BUCKETPASS_ADMIN_TOKEN: "t".repeat(32),
  BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
  BUCKETPASS_MASTER_KEYS: newRingEntry("m1"),
  BUCKETPASS_UPLOAD_DAYS: "2",
};

test("the cron trigger removes old uploads, more than one batch of them, and spares the young", async () => {
  const storeOf = (daysAgo) => createR2Store(env.OBJECTS, () => Date.now() - daysAgo * DAY);
  for (let n = 0; n < 12; n++) await storeOf(3).createUpload(HERE, `old-${n}`, SETTINGS);
  await storeOf(1).createUpload(HERE, "young", SETTINGS);

  await worker.scheduled({}, { ...env, ...VARIABLES });
  const { uploads } = await storeOf(0).listUploads(HERE, { prefix: "", delimiter: "", limit: 100 });
  expect(uploads.map(({ key }) => key)).toEqual(["young"]);
});

/** Makes a second bucketpass the answer to every fetch, and gives the variables that name it as the upstream. */
async function startUpstream() {
  const bindings = { ...env, ...VARIABLES, BUCKETPASS_UPLOAD_DAYS: "7" };
  const fetches = vi.spyOn(globalThis, "fetch").mockImplementation(async (url, { method, headers, body }) => {
    const sent = { ...headers, host: new URL(url).host, "content-length": String(body?.length ?? 0) };
    const context = createExecutionContext();
    const response = await worker.fetch(new Request(url, { method, headers: sent, body }), bindings, context);
    await waitOnExecutionContext(context);
    return response;
  });
  onTestFinished(() => fetches.mockRestore());

  const endpoint = "https://upstream.invalid";
  const headers = { authorization: `Bearer ${VARIABLES.BUCKETPASS_ADMIN_TOKEN}`, "content-type": "application/json" };
  const post = async (path, json) =>
    (await fetch(`${endpoint}/v1/s3/${path}`, { method: "POST", headers, body: JSON.stringify(json) })).json();
  await post("users", { name: "gateway" });
  await post("buckets", { name: "data", owner: "gateway" });
  const key = await post("access-keys", { user: { name: "gateway" } });
  const variables = {
    ...VARIABLES,
    BUCKETPASS_UPSTREAM_ENDPOINT: endpoint,
    BUCKETPASS_UPSTREAM_BUCKET: "data",
    BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: key.access_key_id,
    BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: key.secret_access_key,
  };
  return { fetches, variables };
}

test("on an upstream a run makes 50 fetches at most, and the next goes on", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  const { fetches, variables } = await startUpstream();
  const now = () => Date.now();
  const log = vi.fn();
  const store = openStore(parseSettings(variables), undefined, { now, log });
  for (let n = 0; n < 12; n++) await store.createUpload(HERE, `old-${n}`, SETTINGS);
  vi.setSystemTime(now() + 3 * DAY);

  fetches.mockClear();
  await expireSomeUploads(variables, now, log);
  expect(fetches).toHaveBeenCalledTimes(50);
  await expireSomeUploads(variables, now, log);
  expect(log.mock.calls).toMatchObject([
    ["uploads.expired", { expired: 9, finished: false }],
    ["uploads.expired", { expired: 3, finished: true }],
  ]);
  expect((await store.listUploads(HERE, { prefix: "", delimiter: "", limit: 100 })).uploads).toEqual([]);
});
