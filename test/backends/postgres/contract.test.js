import { afterAll, beforeAll, describe } from "vitest";
import { Secret } from "../../../src/base/secret.ts";
import { PostgresDatabase } from "../../../src/db/postgres.ts";
import { sql } from "../../../src/db/sql.ts";
import { directoryContract } from "../../contract/db/contract.js";
import { lacksPostgres, runSql, startPostgres } from "../../support/postgres.js";

describe.skipIf(lacksPostgres)("PostgreSQL, with defaults that are unlike SQLite's", () => {
  let postgres;
  let database;

  beforeAll(async () => {
    postgres = await startPostgres();
    const url = await postgres.createDatabase("LOCALE_PROVIDER icu ICU_LOCALE 'en-US'");
    await runSql(url, "ALTER ROLE bucketpass SET default_transaction_isolation = 'repeatable read'");
    database = new PostgresDatabase(new Secret(url), () => {});
  });

  afterAll(async () => {
    await database?.close();
    await postgres?.stop();
  });

  directoryContract(async () => {
    await database.batch([sql`DROP SCHEMA public CASCADE`, sql`CREATE SCHEMA public`]);
    return database;
  });
});
