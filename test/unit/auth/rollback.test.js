import { describe, expect, onTestFinished, test } from "vitest";
import { HOUR, SECOND } from "../../../src/base/time.ts";
import { sql } from "../../../src/db/sql.ts";
import { advance } from "../../support/deployment.js";
import { send } from "../../support/http.js";
import { DENIED, OK } from "../../support/outcomes.js";
import { openSession } from "../../support/provision.js";
import { createPair } from "../../support/relay.js";
import { list } from "../../support/revocation.js";

const STALE = 5 * SECOND + 1;

/** `goBack` loses the changes that were made after the set-up, as a restored snapshot or a failover does. */
async function setUp() {
  const pair = await createPair();
  const { deployment, issuer, bucket } = pair;
  const { sqlite } = deployment;
  await sqlite.batch([sql`CREATE TABLE snapshot AS SELECT * FROM changes`]);
  let made = 0;
  const revokeOther = (server = issuer) => server.services.db.changes.cutOff(`session:${made++}`);
  const goBack = () =>
    sqlite.batch([
      sql`DELETE FROM changes`,
      sql`INSERT INTO changes SELECT * FROM snapshot`,
      sql`UPDATE revision SET value = (SELECT MAX(revision) FROM snapshot)`,
    ]);

  for (let count = 0; count < 3; count++) await revokeOther();
  const session = await openSession(bucket);
  const use = (server, credentials = session) => list(server, bucket, credentials);
  return { ...pair, session, revokeOther, goBack, use };
}

describe("a database that has gone back", () => {
  test.each([0, 1, 3, 5])("is noticed by a reader, also after %i new changes", async (changes) => {
    const { deployment, issuer, validator, bucket, revokeOther, goBack, use } = await setUp();
    await validator.services.feed.refresh();
    await goBack();
    const restarted = await deployment.start();
    for (let count = 0; count < changes; count++) await revokeOther(restarted);

    await validator.services.feed.refresh();
    expect([await use(validator), await use(restarted)]).toMatchObject([DENIED, DENIED]);
    expect(issuer.events).toContain("database.went_back");
    expect(validator.lines.map(({ event }) => event)).toContain("feed.all_sessions_ended");

    const next = await openSession(bucket);
    advance(STALE);
    expect([await use(validator, next), await use(restarted, next)]).toMatchObject([OK, OK]);
    await restarted.admin.post("/v1/s3/revocations", { session: next.accessKeyId });
    advance(STALE);
    expect(await use(validator, next)).toMatchObject(DENIED);
  });

  test("is noticed at once by the process that takes a revocation", async () => {
    const { issuer, session, goBack, use } = await setUp();
    expect(await use(issuer)).toMatchObject(OK);
    await goBack();
    await issuer.admin.post("/v1/s3/revocations", { session: session.accessKeyId });
    expect(await use(issuer)).toMatchObject(DENIED);
  });

  test("is noticed from a token, by a process that has started since", async () => {
    const { deployment, goBack, use } = await setUp();
    await goBack();
    expect(await use(await deployment.start())).toMatchObject(DENIED);
  });

  test("is noticed from a token at once, by a server that polls and has a fresh copy", async () => {
    const { startValidator, goBack, use } = await setUp();
    await goBack();
    const validator = await startValidator();
    await validator.services.feed.refresh();
    onTestFinished(validator.services.feed.poll());
    expect(await use(validator)).toMatchObject(DENIED);
  });

  test("leaves no bucket public that it has as private", async () => {
    const { deployment, issuer, bucket, goBack } = await setUp();
    const { buckets } = issuer.services.db;
    await bucket.put("note", "text");
    await buckets.setAcl(await buckets.get(bucket.name), "public-read");
    const read = () => send(issuer, { target: bucket.path("note") });
    expect(await read()).toMatchObject(OK);
    await goBack();
    await deployment.sqlite.batch([sql`UPDATE buckets SET acl = 'private'`]);
    advance(STALE);
    expect(await read()).toMatchObject(DENIED);
  });

  test("ends sessions even while it takes no writes", async () => {
    const { deployment, validator, goBack, use } = await setUp();
    await validator.services.feed.refresh();
    await goBack();
    await deployment.sqlite.query(sql`PRAGMA query_only = ON`);
    advance(STALE);
    expect(await use(validator)).toMatchObject(DENIED);
  });
});

test("an entry that was replaced or has expired is no sign of that", async () => {
  const { issuer, validator, revokeOther, use } = await setUp();
  const { changes } = issuer.services.db;
  for (let count = 0; count < 3; count++) {
    await changes.cutOff("session:the-same");
    await validator.services.feed.refresh();
  }
  expect(await use(validator)).toMatchObject(OK);
  advance(14 * HOUR);
  await revokeOther();
  await validator.services.feed.refresh();
  expect(issuer.events).not.toContain("database.went_back");
});
