// If a write waited on the main thread, these tests could not go on to lift the lock, and the write would fail.
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { DatabaseSync } from "@photostructure/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { sql } from "../../../../src/db/sql.ts";
import { SqliteDatabase } from "../../../../src/db/sqlite.ts";
import { content, digest, freshFolder, LOCATION, put, readDigest, SEGMENT, startUpload } from "./helpers.js";

const TURNS_TO_REACH_THE_LOCK = 5;

async function letWritesBegin() {
  for (let turn = 0; turn < TURNS_TO_REACH_THE_LOCK; turn++) await nextTurn();
}

test("writes that wait for the index hold up no read, and go through once it is unlocked", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  const [small, large] = [content(10), content(2 * SEGMENT)];
  await put(store, "old", large);
  const other = folder.connect();
  other.exec("BEGIN IMMEDIATE");

  const writes = Promise.all([
    put(store, "small", small),
    put(store, "large", large),
    startUpload(store, "upload", []),
    store.delete(LOCATION, "old"),
  ]);
  await letWritesBegin();
  expect(await readDigest(store, "old")).toBe(digest(large));
  other.exec("ROLLBACK");

  await writes;
  expect([await readDigest(store, "small"), await readDigest(store, "large")]).toEqual([small, large].map(digest));
  expect(await store.head(LOCATION, "old")).toBeUndefined();
});

test("writes that wait for the directory hold up no read, and keep their order", async () => {
  const path = join(freshFolder().directory, "../directory.db");
  const database = new SqliteDatabase(path);
  onTestFinished(() => database.close());
  await database.batch([sql`CREATE TABLE notes (text TEXT)`]);
  const notes = async () => (await database.query(sql`SELECT text FROM notes ORDER BY rowid`)).map(({ text }) => text);
  const add = (text) => database.batch([sql`INSERT INTO notes VALUES (${text})`]);
  const other = new DatabaseSync(path);
  other.exec("BEGIN IMMEDIATE");

  const first = add("first");
  await letWritesBegin();
  expect(await notes()).toEqual([]);
  other.close();

  await Promise.all([add("second"), first]);
  expect(await notes()).toEqual(["first", "second"]);
});
