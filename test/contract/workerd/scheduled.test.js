import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { newRingEntry } from "../../../src/app/key-ring-setting.ts";
import { DAY } from "../../../src/base/time.ts";
import { createR2Store } from "../../../src/storage/r2/store.ts";
import worker from "../../../src/worker/main.ts";

const HERE = { bucket: "", prefix: "here/" };
const SETTINGS = { headers: {}, checksum: undefined, kmsKeyId: undefined };

test("the cron trigger removes old uploads, more than one batch of them, and spares the young", async () => {
  const storeOf = (daysAgo) => createR2Store(env.OBJECTS, () => Date.now() - daysAgo * DAY);
  for (let n = 0; n < 12; n++) await storeOf(3).createUpload(HERE, `old-${n}`, SETTINGS);
  await storeOf(1).createUpload(HERE, "young", SETTINGS);

  const variables = {
    BUCKETPASS_ADMIN_TOKEN: "t".repeat(32),
    BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
    BUCKETPASS_MASTER_KEYS: newRingEntry("m1"),
    BUCKETPASS_UPLOAD_DAYS: "2",
  };
  await worker.scheduled({}, { ...env, ...variables });
  const { uploads } = await storeOf(0).listUploads(HERE, { prefix: "", delimiter: "", limit: 100 });
  expect(uploads.map(({ key }) => key)).toEqual(["young"]);
});
