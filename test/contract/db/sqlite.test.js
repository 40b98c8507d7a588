import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { createDb } from "../../../src/db/db.ts";
import { migrate } from "../../../src/db/migrations.ts";
import { sql } from "../../../src/db/sql.ts";
import { SqliteDatabase } from "../../../src/db/sqlite.ts";
import { ringOf } from "../../support/values.js";
import { directoryContract } from "./contract.js";

let folder;
let path;
const opened = [];

function open() {
  opened.push(new SqliteDatabase(path));
  return opened.at(-1);
}

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), "bucketpass-directory-"));
  path = join(folder, "directory.sqlite");
});

afterEach(() => {
  for (const database of opened.splice(0)) database.close();
  rmSync(folder, { recursive: true });
});

directoryContract(open);

describe("the SQLite file", () => {
  test("outlasts its connection, is private, and holds no secret", async () => {
    const directoryOn = (database) => createDb(database, { masterKeys: ringOf("m1"), now: Date.now });
    const database = open();
    await migrate(database);
    const { users, keys } = directoryOn(database);
    const key = await keys.create(await users.create({ name: "alice" }), {});
    database.close();
    expect((await directoryOn(open()).secrets.findUsable(key.id)).secret.reveal()).toBe(key.secret.reveal());

    const files = readdirSync(folder).map((name) => join(folder, name));
    expect(files.filter((file) => (statSync(file).mode & 0o777) !== 0o600)).toEqual([]);
    const bytes = Buffer.concat(files.map((file) => readFileSync(file)));
    expect([bytes.includes(key.id), bytes.includes(key.secret.reveal())]).toEqual([true, false]);
  });

  test("gives 503 once it is closed", async () => {
    const database = open();
    database.close();
    await expect(database.query(sql`SELECT 1`)).rejects.toMatchObject({ status: 503 });
    await expect(database.batch([sql`SELECT 1`])).rejects.toMatchObject({ status: 503 });
  });

  test("opens while another process is setting it up", async () => {
    const holdLock = `
      const connection = new (require("@photostructure/sqlite").DatabaseSync)(process.argv[1], { timeout: 10000 });
      connection.exec("BEGIN IMMEDIATE");
      console.log("locked");
      setTimeout(() => connection.exec("ROLLBACK"), 300);`;
    const other = spawn(process.execPath, ["--input-type=commonjs", "-e", holdLock, path]);
    const exited = once(other, "exit");
    await once(other.stdout, "data");
    expect(await open().query(sql`PRAGMA journal_mode`)).toEqual([{ journal_mode: "wal" }]);
    await exited;
  });
});
