import { expect, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { startFleet } from "../../support/fleet.js";
import { OK, UNAVAILABLE } from "../../support/outcomes.js";
import { askForSession, createBucket, openSession } from "../../support/provision.js";
import { createHolder, list, touchPolicy } from "../../support/revocation.js";
import { waitFor } from "../../support/wait.js";

const TABLES = ["changes", "users"];

test("in an outage tokens hold, the slow path and FAIL_CLOSED give 503, and all recover", async ({
  onTestFinished,
}) => {
  const ring = { BUCKETPASS_SEALING_KEYS: newRingEntry("k1") };
  const { servers, stop, runSql } = await startFleet([ring, { ...ring, BUCKETPASS_FAIL_CLOSED: "true" }]);
  onTestFinished(stop);
  const [lenient, strict] = servers;
  const bucket = await createBucket(lenient);
  const session = await openSession(bucket);
  const strictlyGets = (status) =>
    waitFor(`a ${status}`, async () => (await list(strict, bucket, session)).status === status);
  await strictlyGets(200);
  const underReview = await createHolder(lenient);
  await touchPolicy(underReview);

  for (const table of TABLES) await runSql(`ALTER TABLE ${table} RENAME TO lost_${table}`);
  await strictlyGets(503);
  expect(await list(lenient, bucket, session)).toMatchObject(OK);
  expect(await list(lenient, underReview.bucket, underReview.session)).toMatchObject(UNAVAILABLE);
  expect(await askForSession(bucket, bucket.owner.key)).toMatchObject(UNAVAILABLE);

  for (const table of TABLES) await runSql(`ALTER TABLE lost_${table} RENAME TO ${table}`);
  expect(await list(lenient, underReview.bucket, underReview.session)).toMatchObject(OK);
  await strictlyGets(200);
});
