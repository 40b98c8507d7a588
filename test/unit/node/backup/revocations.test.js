import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createValidator } from "../../../../src/library/validator.ts";
import { createBackup } from "../../../../src/node/backup/create.ts";
import { restoreBackup } from "../../../../src/node/backup/restore.ts";
import { adminClient } from "../../../support/admin.js";
import { createBucket, openSession } from "../../../support/provision.js";
import { sign } from "../../../support/signing.js";
import { at, EVERYTHING, newPath, runSql, serve } from "./helpers.js";

const LIVE = { issuer: 200, validator: 200 };
const ENDED = { issuer: 403, validator: 403 };

/** An issuer whose folder can be swapped, and a validator that stays up throughout. Both share a clock. */
async function startInstall() {
  const dataDir = newPath();
  let ahead = 0;
  const now = () => Date.now() + ahead;
  let issuer = await serve(dataDir, { now });
  const validate = createValidator({
    sealingKeys: readFileSync(join(dataDir, "sealing-keys"), "utf8"),
    issuerUrl: issuer.url,
    fetch: (url, init) => fetch(new URL(url.pathname, issuer.url), init),
    failClosed: true,
    now,
  });

  return {
    dataDir,
    now,
    bucket: () => createBucket(issuer),
    session: (bucket) => openSession({ ...bucket, server: issuer }),
    revoke: (what) => adminClient(issuer).post("/v1/s3/revocations", what),
    async moveTo(folder) {
      await issuer.close();
      ahead += 1000;
      issuer = await serve(folder, { now });
    },
    async statusOf({ name }, session) {
      // The validator then waits for a fresh copy of the feed.
      ahead += 6000;
      const request = { target: `/${name}?list-type=2` };
      const { headers } = await sign(issuer, session, request);
      const result = await validate(new Request(issuer.url + request.target, { headers }));
      const { status } = await issuer.signed(session, request);
      return { issuer: status, validator: result.ok ? 200 : result.response.status };
    },
  };
}

async function restored(backup) {
  const folder = newPath();
  await restoreBackup(at(folder), backup);
  return folder;
}

/** The statements that the manual gives for a database which was restored by other means. */
async function restoredByHand(backup, now) {
  const manual = readFileSync(new URL("../../../../docs/backup.md", import.meta.url), "utf8");
  const [, statements] = /<<END\n(.+?)\nEND/s.exec(manual);
  runSql(backup, "directory.db", `DROP TABLE backup_mark; ${statements.replaceAll("$NOW", now())}`);
  return backup;
}

test.each([
  ["a restore", restored],
  ["a start in the backup itself", (backup) => backup],
  ["the manual's SQL", restoredByHand],
])("%s ends every older session, and later revocations reach a validator that was ahead", async (_way, restore) => {
  const install = await startInstall();
  const bucket = await install.bucket();
  const [older, revoked] = [await install.session(bucket), await install.session(bucket)];
  const backup = newPath();
  await createBackup(at(install.dataDir), backup, EVERYTHING);

  for (let count = 0; count < 10; count++) await install.revoke({ session: revoked.accessKeyId });
  const lostBucket = await install.bucket();
  const [newer, ofLostUser] = [await install.session(bucket), await install.session(lostBucket)];
  expect(await install.statusOf(bucket, newer)).toEqual(LIVE);
  expect(await install.statusOf(lostBucket, ofLostUser)).toEqual(LIVE);

  const folder = await restore(backup, install.now);
  await install.moveTo(folder);
  for (const session of [older, revoked, newer]) expect(await install.statusOf(bucket, session)).toEqual(ENDED);
  expect(await install.statusOf(lostBucket, ofLostUser)).toEqual(ENDED);

  const fresh = await install.session(bucket);
  await install.moveTo(folder);
  expect(await install.statusOf(bucket, fresh)).toEqual(LIVE);
  await install.revoke({ user: bucket.owner.name });
  expect(await install.statusOf(bucket, fresh)).toEqual(ENDED);
});

test("a second restore of one backup gets past the revisions of the first", async () => {
  const install = await startInstall();
  const bucket = await install.bucket();
  const backup = newPath();
  await createBackup(at(install.dataDir), backup, EVERYTHING);
  const [first, second] = [await restored(backup), await restored(backup)];

  await install.moveTo(first);
  for (let count = 0; count < 10; count++) await install.revoke({ bucket: bucket.name });
  const ofFirst = await install.session(bucket);
  expect(await install.statusOf(bucket, ofFirst)).toEqual(LIVE);

  await install.moveTo(second);
  expect(await install.statusOf(bucket, ofFirst)).toEqual(ENDED);
  const fresh = await install.session(bucket);
  expect(await install.statusOf(bucket, fresh)).toEqual(LIVE);
  await install.revoke({ session: fresh.accessKeyId });
  expect(await install.statusOf(bucket, fresh)).toEqual(ENDED);
});
