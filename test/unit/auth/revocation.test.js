import { describe, expect, test } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../../src/base/time.ts";
import { advance, createDeployment, interleave } from "../../support/deployment.js";
import { DENIED, OK, UNAVAILABLE } from "../../support/outcomes.js";
import { openSession } from "../../support/provision.js";
import { CAUSES, createHolder, list, touchPolicy } from "../../support/revocation.js";

const JUST_OVER_THE_BOUND = 5 * SECOND + 1;

async function setUp(farVariables) {
  const { start } = await createDeployment();
  const [near, far] = [await start(), await start(farVariables)];
  const holder = await createHolder(near);
  const use = (server, session = holder.session) => list(server, holder.bucket, session);
  expect(await use(far)).toMatchObject(OK);
  return { start, near, far, holder, use, cause: (name) => CAUSES[name](near.admin, holder) };
}

describe.each(Object.keys(CAUSES))("%s", (name) => {
  test("holds at once here, and for the first request elsewhere that is over 5 seconds later", async () => {
    const { start, near, far, use, cause } = await setUp();
    await cause(name);
    expect(await use(near)).toMatchObject(DENIED);
    expect(await use(await start()), "a new process").toMatchObject(DENIED);
    expect(await use(far), "before its copy is old").toMatchObject(OK);
    advance(JUST_OVER_THE_BOUND);
    expect(await use(far)).toMatchObject(DENIED);
  });

  test("reaches a session that is derived where it is not known yet", async () => {
    const { near, far, holder, use, cause } = await setUp();
    await cause(name);
    const late = await openSession({ ...holder.bucket, server: far }, holder.session);
    expect(await use(near, late)).toMatchObject(DENIED);
  });
});

describe("between the reads that a session is issued from", () => {
  const reads = [/FROM access_keys/, /FROM buckets/];
  // A session that has not been issued yet has no id to revoke it by.
  const causes = Object.keys(CAUSES).filter((name) => name !== "revoking the session");

  test.each(reads.flatMap((read) => causes.map((name) => [read, name])))("after %s, %s wins", async (read, name) => {
    const { near, far, holder, use, cause } = await setUp();
    const change = interleave(far, read, () => cause(name));
    const issuing = openSession({ ...holder.bucket, server: far }, holder.user.key, { mode: "ReadWrite" });
    if (read === reads[0] && /deleting the bucket|bucket's policy/.test(name)) {
      await expect(issuing).rejects.toThrow(/NoSuchBucket|AccessDenied/);
    } else {
      const session = await issuing;
      expect(await use(near, session)).toMatchObject(DENIED);
      advance(JUST_OVER_THE_BOUND);
      expect(await use(far, session)).toMatchObject(DENIED);
    }
    expect(change).toHaveBeenCalledOnce();
  });
});

test("a review that a change overtakes is not remembered past that change", async () => {
  const { near, holder, use, cause } = await setUp();
  await touchPolicy(holder);
  interleave(near, /FROM buckets/, () => cause("removing the bucket's policy"));
  expect(await use(near), "the request that was under way").toMatchObject(OK);
  expect(await use(near)).toMatchObject(DENIED);
});

test("a process's own change does not make it skip an earlier one from another", async () => {
  const { far, use, cause } = await setUp();
  await cause("deleting the key");
  await createHolder(far);
  advance(JUST_OVER_THE_BOUND);
  expect(await use(far)).toMatchObject(DENIED);
});

test("a change is kept for 13 hours, and then cleared away by the next", async () => {
  const { near, cause } = await setUp();
  const subjects = async () => (await near.services.db.changes.since(0)).map(({ subject }) => subject);
  await cause("revoking the session");
  advance(13 * HOUR);
  await cause("revoking the bucket");
  expect((await subjects()).join()).toContain("session:");
  advance(1);
  await cause("revoking the bucket");
  expect((await subjects()).join()).not.toContain("session:");
});

describe("while the database is out of reach", () => {
  const feedEvents = ({ events }) => events.filter((event) => event.startsWith("feed."));

  test("tokens hold, known cut-offs too, and recovery brings what was missed", async () => {
    const { near, far, holder, use, cause } = await setUp();
    await near.admin.post("/v1/s3/revocations", { session: holder.derived.accessKeyId });
    await far.services.feed.refresh();
    far.isDown = true;
    await cause("deleting the key");
    for (let minute = 0; minute < 3; minute++) {
      advance(MINUTE);
      expect(await use(far)).toMatchObject(OK);
      expect(await use(far, holder.derived)).toMatchObject(DENIED);
    }
    far.isDown = false;
    advance(JUST_OVER_THE_BOUND);
    expect(await use(far)).toMatchObject(DENIED);
    expect(feedEvents(far)).toEqual(["feed.unreachable", "feed.recovered"]);
  });

  test("failing closed gives 503 from the moment that the copy is too old, until recovery", async () => {
    const { far, use } = await setUp({ BUCKETPASS_FAIL_CLOSED: "true" });
    far.isDown = true;
    advance(5 * SECOND);
    expect(await use(far)).toMatchObject(OK);
    advance(1);
    expect(await use(far)).toMatchObject(UNAVAILABLE);
    far.isDown = false;
    await far.services.feed.refresh();
    expect(await use(far)).toMatchObject(OK);
  });

  test("a session on the slow path gets 503, unless its review was done before", async () => {
    const { near, holder, use } = await setUp();
    await touchPolicy(holder);
    expect(await use(near)).toMatchObject(OK);
    near.isDown = true;
    expect(await use(near)).toMatchObject(OK);
    expect(await use(near, holder.derived)).toMatchObject(UNAVAILABLE);
    near.isDown = false;
    expect(await use(near, holder.derived)).toMatchObject(OK);
  });
});
