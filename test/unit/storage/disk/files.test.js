import { rmSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import {
  append,
  bytesOf,
  content,
  digest,
  freshFolder,
  LOCATION,
  put,
  putChunks,
  putHalf,
  readDigest,
  SEGMENT,
} from "./helpers.js";

const older = content(10 * SEGMENT, "older");
const newer = content(10 * SEGMENT, "newer");

/** Gives a function that makes every store opened after this call run its periodic sweep. */
function takeOverSweepTimer() {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers());
  return () => vi.runOnlyPendingTimers();
}

test("small content needs no file and comes back as bytes", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  await put(store, "a", content(1024));

  expect(folder.contentFiles()).toEqual([]);
  expect((await store.get(LOCATION, "a")).body).toBeInstanceOf(Uint8Array);
});

test("replacing and deleting leave no file, even in a race", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  await Promise.all(Array.from({ length: 10 }, () => put(store, "a", older)));
  expect(folder.contentFiles()).toHaveLength(1);

  await store.delete(LOCATION, "a");
  expect(folder.contentFiles()).toEqual([]);
});

describe("a failed put leaves the old object and no file", () => {
  async function expectFailure(attempt, expected) {
    const folder = freshFolder();
    const store = await folder.open();
    await put(store, "a", older);
    const files = folder.contentFiles();

    await expect(attempt(store)).rejects.toMatchObject(expected);
    expect(folder.contentFiles()).toEqual(files);
    expect(await readDigest(store, "a")).toBe(digest(older));
    expect(await put(store, "a", newer)).toMatchObject({ size: newer.length });
  }

  async function* sendThenThrow(error) {
    yield newer;
    if (error) throw error;
  }

  test.each([
    ["a refusal", new ServiceError("BadDigest", "The checksum is wrong.")],
    ["a cut connection", Object.assign(new Error("aborted"), { code: "ECONNRESET" })],
  ])("when the body throws %s", (_name, error) =>
    expectFailure((store) => putChunks(store, "a", newer.length, sendThenThrow(error)), error),
  );

  test.each([-1, 1])("when the declared size is off by %i", (difference) =>
    expectFailure((store) => putChunks(store, "a", newer.length + difference, sendThenThrow()), {
      code: "IncompleteBody",
    }),
  );

  test("when the disk is full", async () => {
    const anyFile = await open(import.meta.filename);
    await anyFile.close();
    const cause = Object.assign(new Error("ENOSPC: /some/path"), { code: "ENOSPC" });
    onTestFinished(() => void vi.restoreAllMocks());

    await expectFailure(
      (store) => {
        vi.spyOn(Object.getPrototypeOf(anyFile), "sync").mockRejectedValueOnce(cause);
        return put(store, "a", newer);
      },
      { code: "ServiceUnavailable", message: "The disk store cannot do this: the disk is full.", cause },
    );
  });
});

test("a locked index refuses the write but serves reads, and the file is swept later", async () => {
  const tick = takeOverSweepTimer();
  const folder = freshFolder();
  const store = await folder.open();
  await put(store, "a", older);
  const finish = await putHalf(store, "a", newer);
  const other = folder.connect();
  other.exec("BEGIN IMMEDIATE");

  await expect(finish()).rejects.toThrow("its index is locked");
  expect(await readDigest(store, "a")).toBe(digest(older));
  other.exec("ROLLBACK");
  tick();
  await expect.poll(folder.contentFiles, { timeout: 30_000 }).toHaveLength(1);
  expect(await readDigest(store, "a")).toBe(digest(older));
});

test("cancelling a body lets its file go", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  await put(store, "a", older);
  const { body } = await store.get(LOCATION, "a");
  await store.delete(LOCATION, "a");
  expect(folder.contentFiles()).toHaveLength(1);

  await body.cancel();
  await store.close();
  expect(folder.contentFiles()).toEqual([]);
});

describe("two stores on one folder", () => {
  test("one that starts leaves the other's write alone", async () => {
    const folder = freshFolder();
    const finish = await putHalf(await folder.open(), "a", newer);
    const second = await folder.open();
    await finish();

    expect(await readDigest(second, "a")).toBe(digest(newer));
  });

  test("an idle one does not keep deleted files for long", async () => {
    const tick = takeOverSweepTimer();
    const folder = freshFolder();
    const [busy] = [await folder.open(), await folder.open()];
    await put(busy, "a", older);
    await busy.delete(LOCATION, "a");
    expect(folder.contentFiles()).toHaveLength(1);

    tick();
    await expect.poll(folder.contentFiles, { timeout: 30_000 }).toEqual([]);
  });

  test("a reader keeps every piece of a deleted object, even after its store has closed", async () => {
    const folder = freshFolder();
    const [reader, writer] = [await folder.open(), await folder.open()];
    const parts = [older, newer, content(100)];
    for (const bytes of parts) await append(writer, "a", bytes);
    const whole = Buffer.concat(parts);
    const range = { first: older.length - 100, last: older.length + 99 };
    expect(await readDigest(reader, "a", range)).toBe(digest(whole.subarray(range.first, range.last + 1)));

    const reading = await reader.get(LOCATION, "a");
    await writer.delete(LOCATION, "a");
    await reader.close();
    await folder.open();
    expect(digest(await bytesOf(reading))).toBe(digest(whole));

    await writer.close();
    expect(folder.contentFiles()).toEqual([]);
  });

  test("one whose lock file was removed refuses its write, since the file may be gone", async () => {
    const folder = freshFolder();
    const finish = await putHalf(await folder.open(), "a", newer);
    rmSync(join(folder.directory, "processes"), { recursive: true });
    const second = await folder.open();

    await expect(finish()).rejects.toThrow("its lock file was removed");
    expect(await second.head(LOCATION, "a")).toBeUndefined();
  });
});
