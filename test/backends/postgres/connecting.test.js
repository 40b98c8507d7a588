import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Secret } from "../../../src/base/secret.ts";
import { PostgresDatabase } from "../../../src/db/postgres.ts";
import { sql } from "../../../src/db/sql.ts";
import { directoryContract } from "../../contract/db/contract.js";
import { REPORT_ADDONS, SQLITE_ADDON, unusedUpstream } from "../../support/addons.js";
import { lacksOpenssl, makeCertificate } from "../../support/certificates.js";
import { lacksPgBouncer, startPgBouncer } from "../../support/pgbouncer.js";
import { lacksPostgres, runSql, startPostgres } from "../../support/postgres.js";
import { createBucket, openSession } from "../../support/provision.js";
import { startServer } from "../../support/server.js";

async function start(url, variables = {}) {
  const server = await startServer({ BUCKETPASS_DATABASE_URL: url, ...variables }, { runtime: "node" });
  onTestFinished(server.stop);
  return server;
}

async function expectToServe(url) {
  const bucket = await createBucket(await start(url));
  await openSession(bucket);
  await bucket.put("key", "text");
  expect((await bucket.get("key")).text).toBe("text");
}

describe.skipIf(lacksPostgres)("without TLS", () => {
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres();
  });
  afterAll(() => postgres?.stop());

  test("a node loads SQLite for the disk store, and not with an upstream", async () => {
    const onDisk = await start(await postgres.createDatabase(), REPORT_ADDONS);
    expect(onDisk.stderr()).toMatch(SQLITE_ADDON);
    const node = await start(await postgres.createDatabase(), { ...REPORT_ADDONS, ...unusedUpstream(onDisk.url) });
    expect(node.stderr()).not.toMatch(SQLITE_ADDON);
  });

  describe.skipIf(lacksPgBouncer)("through PgBouncer", () => {
    test("a server works at its defaults", async () => {
      const pooler = await startPgBouncer(postgres);
      onTestFinished(pooler.stop);
      await expectToServe(pooler.through(await postgres.createDatabase()));
    });

    describe("in transaction pooling, with one connection for all", () => {
      let pooler;
      let url;
      let database;
      beforeAll(async () => {
        pooler = await startPgBouncer(postgres, { pool_mode: "transaction", default_pool_size: 1 });
        url = pooler.through(await postgres.createDatabase());
        database = new PostgresDatabase(new Secret(url), () => {});
      });
      afterAll(async () => {
        await database?.close();
        await pooler?.stop();
      });

      test("a server works", async () => expectToServe(pooler.through(await postgres.createDatabase())));

      test("the next client of that connection inherits no time-out", async () => {
        await Promise.all([database.query(sql`SELECT 1`), database.batch([sql`SELECT 1`])]);
        expect(await runSql(url, "SHOW statement_timeout")).toEqual([{ statement_timeout: "0" }]);
      });

      directoryContract(async () => {
        await database.batch([sql`DROP SCHEMA public CASCADE`, sql`CREATE SCHEMA public`]);
        return database;
      });
    });
  });
});

describe.skipIf(lacksPostgres || lacksOpenssl)("with sslmode=verify-full", () => {
  let folder;
  let authority;
  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), "bucketpass-test-"));
    authority = makeCertificate(folder, "authority", "DNS:authority.test");
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  /** The URL of a database on 127.0.0.1, whose server has a certificate from the authority for this name. */
  async function databaseCertifiedAs(name) {
    const fixed = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=database".split(" ");
    const extensions = ["-addext", `subjectAltName=${name}`, "-addext", "basicConstraints=CA:FALSE"];
    const files = ["-CA", authority.certFile, "-CAkey", authority.keyFile, "-out", "cert", "-keyout", "key"];
    execFileSync("openssl", [...fixed, ...extensions, ...files], { cwd: folder, stdio: "pipe" });
    const [cert, key] = ["cert", "key"].map((file) => readFileSync(join(folder, file)));
    const postgres = await startPostgres({ cert, key });
    onTestFinished(postgres.stop);
    return postgres.createDatabase();
  }

  const trusting = (url, file) => `${url}?sslmode=verify-full&sslrootcert=${file}`;

  async function expectRefusal(url, why) {
    const { exitCode, stderr } = await start(url).catch((error) => error);
    expect(exitCode).toBe(1);
    expect(stderr).toMatch(new RegExp(`BUCKETPASS_DATABASE_URL.*${why}`));
    expect(stderr).not.toContain(new URL(url).password);
  }

  test("a server works under a private authority, and starts under no other", async () => {
    const url = await databaseCertifiedAs("IP:127.0.0.1");
    await expectToServe(trusting(url, authority.certFile));
    await expectRefusal(trusting(url, makeCertificate(folder, "stranger").certFile), "unable to verify");
    await expectRefusal(`${url}?sslmode=verify-full`, "unable to verify");
    await expectRefusal(trusting(url, join(folder, "absent")), "no such file");
    await expectRefusal(url, "no encryption");
  });

  test("a certificate counts only for the host that it names", async () => {
    const url = trusting(await databaseCertifiedAs("DNS:localhost"), authority.certFile);
    await expectRefusal(url, "does not match certificate");
    await expectToServe(url.replace("127.0.0.1", "localhost"));
  });
});
