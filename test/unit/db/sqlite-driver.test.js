import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { sql } from "../../../src/db/sql.ts";
import { SqliteDatabase } from "../../../src/db/sqlite.ts";
import { Sqlite } from "../../../src/db/sqlite-driver.ts";

function open(path = ":memory:") {
  const sqlite = new Sqlite(path, 0);
  onTestFinished(() => sqlite.close());
  return sqlite;
}

function scratchFile() {
  const folder = mkdtempSync(join(tmpdir(), "bucketpass-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, "file");
}

test("SQLite is 3.51.3 or later, in which two writing processes cannot damage a write-ahead log", () => {
  const { version } = open().prepare("SELECT sqlite_version() AS version").get([]);
  expect(version.localeCompare("3.51.3", "en", { numeric: true }), version).toBeGreaterThanOrEqual(0);
});

test("every connection syncs to the medium, and the directory's at each commit", async () => {
  expect(open(scratchFile()).prepare("PRAGMA fullfsync").get([])).toEqual({ fullfsync: 1 });
  const database = new SqliteDatabase(scratchFile());
  onTestFinished(() => database.close());
  await database.batch([sql`CREATE TABLE t (a)`]);
  expect(await database.query(sql`PRAGMA fullfsync`)).toEqual([{ fullfsync: 1 }]);
  expect(await database.query(sql`PRAGMA synchronous`)).toEqual([{ synchronous: 2 }]);
});

test.each([
  [Number.MAX_SAFE_INTEGER, "integer"],
  [-(2 ** 31) - 1, "integer"],
  [0.5, "real"],
  ["é😀", "text"],
  [Buffer.from([0, 255]), "blob"],
  [Buffer.alloc(0), "blob"],
  [null, "null"],
])("%o is bound as %s, and comes back in a plain row", (value, type) => {
  const statement = open().prepare("SELECT :value AS value, typeof(:value) AS type");
  expect(statement.get({ value, unused: 1 })).toStrictEqual({ value, type });
  expect(statement.all({ value })).toStrictEqual([{ value, type }]);
});

test("a whole number that JavaScript cannot hold is not rounded", () => {
  expect(() => open().prepare("SELECT 9007199254740993").get([])).toThrow("too large");
});

test("text with a NUL is never taken for its start", () => {
  const sqlite = open();
  sqlite.exec("CREATE TABLE t (name TEXT); INSERT INTO t VALUES ('alice'), ('bob')");
  expect(sqlite.prepare("SELECT name FROM t WHERE name = ?").all(["alice\0x"])).toEqual([]);
  expect(sqlite.prepare("SELECT name FROM t WHERE name >= :name").all({ name: "alice\0" })).toEqual([{ name: "bob" }]);
  expect(() => sqlite.prepare("DELETE FROM t WHERE name = ?").run(["alice\0x"])).toThrow("NUL");
  expect(() => sqlite.prepare("INSERT INTO t VALUES (?)").all(["carol\0x"])).toThrow("NUL");
});

test("a prepared statement sees a new column", () => {
  const sqlite = open();
  sqlite.exec("CREATE TABLE t (a); INSERT INTO t VALUES (1)");
  const statement = sqlite.prepare("SELECT *, 3 AS c FROM t");
  expect(statement.get([])).toEqual({ a: 1, c: 3 });
  sqlite.exec("ALTER TABLE t ADD COLUMN b DEFAULT 2");
  expect(statement.get([])).toEqual({ a: 1, b: 2, c: 3 });
});

test.each(["get", "all", "run"])("a fault in %s has SQLite's code, and the statement works afterwards", (method) => {
  const path = scratchFile();
  const [sqlite, other] = [open(path), open(path)];
  sqlite.exec("CREATE TABLE t (a)");
  const statement = sqlite.prepare("INSERT INTO t VALUES (zeroblob(?))");
  const expectFault = (code) => expect(() => statement[method]([100_000])).toThrow(expect.objectContaining({ code }));

  other.exec("BEGIN IMMEDIATE");
  expectFault("SQLITE_BUSY");
  other.exec("ROLLBACK");
  sqlite.exec("PRAGMA query_only = ON");
  expectFault("SQLITE_READONLY");
  sqlite.exec("PRAGMA query_only = OFF; PRAGMA max_page_count = 3");
  expectFault("SQLITE_FULL");
  statement[method]([1]);
  expect(sqlite.prepare("SELECT length(a) AS length FROM t").all([])).toEqual([{ length: 1 }]);
  writeFileSync(path, "x".repeat(8192));
  expectFault("SQLITE_NOTADB");
});
