import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { SECOND } from "../../../src/base/time.ts";
import { migrate } from "../../../src/db/migrations.ts";
import { sql } from "../../../src/db/sql.ts";
import { SqliteDatabase } from "../../../src/db/sqlite.ts";
import { createApp } from "../../../src/server/router.ts";
import { createServices } from "../../../src/server/services.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { parseSettings } from "../../../src/settings/variables.ts";
import { openDiskStore } from "../../../src/storage/disk/store.ts";
import { xmlText } from "../../support/http.js";
import { OK, UNAVAILABLE } from "../../support/outcomes.js";
import { presign, sign } from "../../support/signing.js";
import { NOW, rawRequest } from "../../support/values.js";

const SERVER = { url: "http://127.0.0.1:9000" };
const HEAD_BUCKET = { method: "HEAD", target: "/logs" };
const PUT = { method: "PUT", target: "/logs/key", headers: { "content-length": "4" }, body: "data" };
const FROM_A_PAGE = { ...HEAD_BUCKET, headers: { origin: "https://app.test" } };

/** Real SQLite. `state.statements` lists what it is asked, and statements that match `state.failing` fail in SQLite. */
function watched(sqlite, state) {
  function watch(statement) {
    state.statements.push(statement.text);
    return state.failing?.test(statement.text) ? sql`SELECT * FROM out_of_reach` : statement;
  }
  return { query: (statement) => sqlite.query(watch(statement)), batch: (list) => sqlite.batch(list.map(watch)) };
}

/** The whole app without a socket, with a bucket, its owner's key and a session. Only the test moves `state.time`. */
async function setUp(variables = {}) {
  const folder = mkdtempSync(join(tmpdir(), "bucketpass-services-"));
  const state = { time: NOW, statements: [], failing: undefined, deferred: [] };
  const settings = parseSettings({
    BUCKETPASS_ADMIN_TOKEN: "t".repeat(32),
    BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
    BUCKETPASS_MASTER_KEYS: newRingEntry("m1"),
    ...variables,
  });
  const platform = { now: () => state.time, log: () => {} };
  const sqlite = new SqliteDatabase(join(folder, "directory.sqlite"));
  const store = await openDiskStore({
    directory: join(folder, "objects"),
    masterKeys: settings.MASTER_KEYS,
    ...platform,
  });
  onTestFinished(async () => {
    sqlite.close();
    await store.close();
    rmSync(folder, { recursive: true });
  });
  await migrate(sqlite);

  async function startProcess() {
    const services = createServices(settings, { ...platform, store, database: watched(sqlite, state) });
    await services.feed.refresh();
    const app = createApp(services);
    async function send(credentials, request, signWith = sign) {
      const signed = await signWith(SERVER, credentials, request, { date: new Date(state.time) });
      const response = await app.fetch(new Request(SERVER.url), {
        request: { ...rawRequest(signed), ...request.connection },
        requestId: "REQUEST",
        defer: (work) => state.deferred.push(work),
        respond: (reply) => new Response(reply.body, reply),
      });
      const text = await response.text();
      return { status: response.status, code: xmlText(text, "Code"), text };
    }
    return { ...services, send };
  }

  const { db, send } = await startProcess();
  const owner = await db.users.create({ name: "owner" });
  const bucket = await db.buckets.create("logs", owner);
  const ownerKey = await db.keys.create(owner, {});
  const key = { accessKeyId: ownerKey.id, secretAccessKey: ownerKey.secret.reveal() };
  const { text } = await send(key, { target: "/logs?session" });
  const session = {
    accessKeyId: xmlText(text, "AccessKeyId"),
    secretAccessKey: xmlText(text, "SecretAccessKey"),
    sessionToken: xmlText(text, "SessionToken"),
  };
  return { state, db, send, startProcess, bucket, ownerKey, key, session };
}

/** Forgets what the set-up asked of the database. */
function startCounting(state) {
  Object.assign(state, { statements: [], deferred: [] });
}

describe("a session's data request", () => {
  test("reads no database, even in a process that has never seen the session", async () => {
    const { state, startProcess, key, session } = await setUp();
    const { send } = await startProcess();
    startCounting(state);
    expect(await send(session, PUT)).toMatchObject(OK);
    expect(await send(session, { target: "/logs/key" })).toMatchObject({ ...OK, text: "data" });
    expect(await send(session, { target: "/logs/key" }, presign)).toMatchObject({ ...OK, text: "data" });
    expect(await send(session, { method: "HEAD", target: "/logs/key" })).toMatchObject(OK);
    expect((await send(session, { target: "/logs?list-type=2" })).text).toContain("<Key>key</Key>");
    expect(await send(session, HEAD_BUCKET)).toMatchObject(OK);
    expect(await send(session, { method: "DELETE", target: "/logs/key" })).toMatchObject({ status: 204 });
    expect(state).toMatchObject({ statements: [], deferred: [] });

    expect(await send(key, HEAD_BUCKET)).toMatchObject(OK);
    expect(state.statements, "a long-lived key does read it").not.toEqual([]);
  });

  test("is refused without one too, and a cached token still expires", async () => {
    const { state, send, session } = await setUp();
    expect(await send(session, PUT)).toMatchObject(OK);
    startCounting(state);
    expect(await send(session, { target: "/other/key" })).toMatchObject({ code: "AccessDenied" });
    expect(await send({ ...session, secretAccessKey: "x" }, PUT)).toMatchObject({ code: "SignatureDoesNotMatch" });
    expect(await send({ ...session, sessionToken: "x" }, PUT)).toMatchObject({ code: "InvalidToken" });
    expect(await send({ ...session, sessionToken: undefined }, PUT)).toMatchObject({ code: "InvalidAccessKeyId" });
    state.time += 300 * SECOND;
    expect(await send(session, PUT)).toMatchObject({ status: 400, code: "ExpiredToken" });
    expect(state.statements).toEqual([]);
  });

  test("reads none after changes to other users and buckets", async () => {
    const { state, db, send, session } = await setUp();
    const other = await db.users.create({ name: "other" });
    await db.buckets.create("other", other);
    await db.users.update(other, { privileges: ["admin"] });
    startCounting(state);
    expect(await send(session, PUT)).toMatchObject(OK);
    expect(state.statements).toEqual([]);
  });

  test("reads it once after a change to its own bucket", async () => {
    const { state, db, send, bucket, session } = await setUp();
    await db.buckets.setCors(bucket, "[]");
    startCounting(state);
    expect(await send(session, PUT)).toMatchObject(OK);
    expect(state.statements.splice(0)).not.toEqual([]);
    expect(await send(session, PUT)).toMatchObject(OK);
    expect(state.statements).toEqual([]);
  });

  test("reads its bucket's CORS rules once, and only if it comes from a page", async () => {
    const { state, send, session } = await setUp();
    startCounting(state);
    expect(await send(session, FROM_A_PAGE)).toMatchObject(OK);
    expect(await send(session, FROM_A_PAGE)).toMatchObject(OK);
    expect(state.statements).toEqual([expect.stringContaining("FROM buckets")]);
  });

  test("leaves an ageing feed to the background, and waits only for one that is over 5 seconds old", async () => {
    const { state, send, startProcess, ownerKey, session } = await setUp();
    startCounting(state);
    state.time += 5 * SECOND;
    expect(await send(session, PUT)).toMatchObject(OK);
    expect(state).toMatchObject({ statements: [], deferred: [expect.any(Function)] });

    await (await startProcess()).db.keys.delete(ownerKey);
    startCounting(state);
    state.time += 1;
    expect(await send(session, PUT)).toMatchObject({ code: "AccessDenied" });
    expect(state.statements).toEqual([expect.stringContaining("FROM changes")]);
  });
});

test("a session's bucket call is judged on its own address, and not on the one that opened the session", async () => {
  const { db, send, bucket, session } = await setUp();
  const Condition = { IpAddress: { "aws:SourceIp": "198.51.100.0/24" } };
  const deny = { Effect: "Deny", Principal: "*", Action: "s3express:DeleteBucket", Resource: "*", Condition };
  await db.buckets.setPolicy(bucket, JSON.stringify({ Version: "2012-10-17", Statement: [deny] }));
  const remove = (sourceIp) => send(session, { method: "DELETE", target: "/logs", connection: { sourceIp } });
  expect(await remove("198.51.100.7")).toMatchObject({ code: "AccessDenied" });
  expect(await remove("192.0.2.7")).toMatchObject({ status: 204 });
});

describe("when the database fails", () => {
  test.each(["revision", "access_keys", "buckets"])("on %s, a long-lived key is denied with 503", async (table) => {
    const { state, db, send, key } = await setUp();
    // The key and the bucket are remembered until the revision moves.
    if (table !== "revision") await db.changes.cutOff("session:ASIAUNRELATED");
    state.failing = new RegExp(`FROM ${table}`);
    for (const request of [{ target: "/logs?session" }, PUT]) {
      const answer = await send(key, request);
      expect(answer).toMatchObject(UNAVAILABLE);
      expect(answer.text).not.toContain("out_of_reach");
    }
    state.failing = undefined;
    expect(await send(key, { target: "/logs/key" })).toMatchObject({ code: "NoSuchKey" });
    expect(await send(key, PUT)).toMatchObject(OK);
  });

  test("a session holds to its last millisecond", async () => {
    const { state, send, session } = await setUp();
    Object.assign(state, { failing: /./, time: NOW + 300 * SECOND - 1 });
    expect(await send(session, PUT)).toMatchObject(OK);
  });

  test("so does one from a page, while a preflight gets 503", async () => {
    const { state, send, session } = await setUp();
    state.failing = /./;
    expect(await send(session, FROM_A_PAGE)).toMatchObject(OK);
    expect(await send(session, { ...FROM_A_PAGE, method: "OPTIONS" })).toMatchObject(UNAVAILABLE);
  });

  test("it gets 503 instead if the server is set to fail closed", async () => {
    const { state, send, session } = await setUp({ BUCKETPASS_FAIL_CLOSED: "true" });
    Object.assign(state, { failing: /./, time: NOW + 6 * SECOND });
    expect(await send(session, PUT)).toMatchObject(UNAVAILABLE);
    Object.assign(state, { failing: undefined, time: NOW + 12 * SECOND });
    expect(await send(session, PUT)).toMatchObject(OK);
  });

  test("a session that is known to need a review gets 503, which is not remembered", async () => {
    const { state, db, send, bucket, session } = await setUp();
    await db.buckets.setCors(bucket, "[]");
    state.failing = /./;
    expect(await send(session, PUT)).toMatchObject(UNAVAILABLE);
    state.failing = undefined;
    expect(await send(session, PUT)).toMatchObject(OK);
  });
});
