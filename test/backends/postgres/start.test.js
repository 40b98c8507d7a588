import { existsSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { newRingEntry } from "../../../src/settings/values.ts";
import { parseSettings } from "../../../src/settings/variables.ts";
import { send } from "../../support/http.js";
import { lacksPostgres, startPostgres } from "../../support/postgres.js";
import { createBucket } from "../../support/provision.js";
import { startServer } from "../../support/server.js";

const SECRETS = {
  BUCKETPASS_ADMIN_TOKEN: "t".repeat(32),
  BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
  BUCKETPASS_MASTER_KEYS: newRingEntry("m1"),
};

async function start(url, variables = {}, runtime = "node") {
  const server = await startServer({ BUCKETPASS_DATABASE_URL: url, ...variables }, { runtime });
  onTestFinished(server.stop);
  return server;
}

async function refusalOf(starting) {
  const { exitCode, stderr } = await starting.catch((error) => error);
  expect(exitCode).toBe(1);
  return stderr;
}

describe.skipIf(lacksPostgres)("a server on PostgreSQL", () => {
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres();
  });
  afterAll(() => postgres?.stop());

  test("works alone, warns of all that is its own, and keeps out a node with other generated keys", async () => {
    const url = await postgres.createDatabase();
    const server = await start(url);
    const bucket = await createBucket(server);
    await bucket.put("key", "text");
    expect((await bucket.get("key")).text).toBe("text");
    expect(existsSync(join(server.dataDir, "directory.db"))).toBe(false);
    const warnedOf = [...server.stderr().matchAll(/Warning: .* and BUCKETPASS_(\w+) is not/g)].map(([, name]) => name);
    expect(warnedOf).toEqual(["ADMIN_TOKEN", "SEALING_KEYS", "MASTER_KEYS", "UPSTREAM_ENDPOINT"]);

    expect(await refusalOf(start(url))).toContain('BUCKETPASS_MASTER_KEYS lacks the key "m1"');
  });

  test("names why it cannot start, and never the password", async () => {
    const url = await postgres.createDatabase();
    const cases = [
      [url.replace(postgres.password, `${postgres.password}x`), "password authentication failed"],
      [`${url}_not`, "does not exist"],
      [await postgres.createDatabase("ENCODING 'LATIN1'"), "has the encoding LATIN1"],
      [`${url}?sslmode=verify-full`, "does not support SSL"],
    ];
    for (const [faulty, why] of cases) {
      const stderr = await refusalOf(start(faulty, SECRETS));
      expect(stderr).toMatch(new RegExp(`BUCKETPASS_DATABASE_URL.*${why}`));
      expect(stderr).not.toContain(postgres.password);
    }
  });

  test("is refused on a Worker, which would use D1 instead", async () => {
    const said = await start(await postgres.createDatabase(), SECRETS, "workerd").then(
      async (server) => (await send(server, { target: "/-/ready" })).text,
      (error) => error.stderr,
    );
    expect(said).toContain("BUCKETPASS_DATABASE_URL does not apply to a Worker");
  });
});

describe("BUCKETPASS_DATABASE_URL", () => {
  const parse = (url) => parseSettings({ ...SECRETS, BUCKETPASS_DATABASE_URL: url });

  test.each([
    "mysql://user:hunter2@db.test/db",
    "host=db.test password=hunter2",
    "postgres://user:hunter2@db.test",
    "postgres://user:12/hunter2@db.test/db",
    "postgres://user:a@b/c?hunter2@db.test/db",
    "postgres://user:a@hunter2/c#@db.test/db",
    "postgres://user:hunter2%@db.test/db",
  ])("refuses %s without repeating it", (url) => {
    expect(() => parse(url)).toThrow(/^BUCKETPASS_DATABASE_URL must be like (?!.*hunter2)/);
  });

  test("is kept as a secret", () => {
    const url = "postgresql://user:hunter2%2F@db.test:5433/db?sslmode=verify-full";
    expect(parse(url).DATABASE_URL.reveal()).toBe(url);
    expect(JSON.stringify(parse(url))).not.toContain("hunter2");
  });
});
