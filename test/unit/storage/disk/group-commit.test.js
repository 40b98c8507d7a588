import { expect, onTestFinished, test } from "vitest";
import { GroupCommit } from "../../../../src/storage/disk/collector.ts";
import { Connection } from "../../../../src/storage/disk/connection.ts";

function openGroup() {
  const index = new Connection(":memory:");
  onTestFinished(() => index.close());
  index.exec(`PRAGMA foreign_keys = ON;
    CREATE TABLE notes (id TEXT PRIMARY KEY, parent TEXT REFERENCES notes DEFERRABLE INITIALLY DEFERRED)`);
  const group = new GroupCommit(index);
  return {
    index,
    add: (id, parent = null) => index.run("INSERT INTO notes VALUES (:id, :parent)", { id, parent }),
    ids: () => index.all("SELECT id FROM notes ORDER BY id").map(({ id }) => id),
    async writeTogether(...works) {
      const outcomes = await Promise.allSettled(works.map((work) => group.write(work)));
      return outcomes.map(({ status, reason }) => reason?.code ?? reason?.message ?? status);
    },
  };
}

test("a write that throws is undone, and the rest of its group stay", async () => {
  const { add, ids, writeTogether } = openGroup();
  function halfDone() {
    add("b");
    throw new Error("refused");
  }
  const outcomes = await writeTogether(
    () => add("a"),
    halfDone,
    () => add("c"),
  );
  expect(outcomes).toEqual(["fulfilled", "refused", "fulfilled"]);
  expect(ids()).toEqual(["a", "c"]);
});

test("a commit that fails acknowledges none of its group, and the next group goes ahead", async () => {
  const { add, ids, writeTogether } = openGroup();
  const outcomes = await writeTogether(
    () => add("a"),
    () => add("b", "missing"),
  );
  expect(outcomes).toEqual(["ServiceUnavailable", "ServiceUnavailable"]);
  await writeTogether(() => add("c"));
  expect(ids()).toEqual(["c"]);
});

test("when SQLite rolls back in mid-group, no write of the group is acknowledged or made", async () => {
  const { index, add, ids, writeTogether } = openGroup();
  const rollsBack = () => index.run("INSERT OR ROLLBACK INTO notes (id) VALUES ('a')");
  const outcomes = await writeTogether(
    () => add("a"),
    rollsBack,
    () => add("c"),
  );
  expect(outcomes).toEqual(Array(3).fill("ServiceUnavailable"));
  expect(ids()).toEqual([]);
});
