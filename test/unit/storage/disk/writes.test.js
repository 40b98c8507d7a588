import { expect, test } from "vitest";
import { DAY } from "../../../../src/base/time.ts";
import { bodyOf } from "../../../support/stores.js";
import { append, content, digest, freshFolder, LOCATION, put, readDigest, SEGMENT, writeHalf } from "./helpers.js";

const INLINE_LIMIT = 32 * 1024;
const large = content(4 * SEGMENT);

test.each([
  [INLINE_LIMIT, 0],
  [INLINE_LIMIT + 1, 1],
  [SEGMENT + 1, 1],
])("%i bytes of undeclared size take %i files", async (size, files) => {
  const folder = freshFolder();
  const store = await folder.open();
  const body = { ...bodyOf(content(size), { chunkSizes: [1000] }), size: undefined };

  expect(await store.put(LOCATION, "a", body, { headers: {} })).toMatchObject({ size });
  expect(folder.contentFiles()).toHaveLength(files);
  expect(await readDigest(store, "a")).toBe(digest(content(size)));
});

test("a condition that another store breaks in mid-body refuses the put, and leaves no file", async () => {
  const folder = freshFolder();
  const [store, other] = [await folder.open(), await folder.open()];
  const options = { headers: {}, conditions: { ifNoneMatch: ["*"] } };
  const finish = await writeHalf(large, (body) => store.put(LOCATION, "a", body, options));
  await put(other, "a", content(1));

  await expect(finish()).rejects.toMatchObject({ code: "PreconditionFailed" });
  expect(folder.contentFiles()).toEqual([]);
  expect(await readDigest(store, "a")).toBe(digest(content(1)));
});

test("small appends share pieces, and only the last piece is in the index", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  const bytes = content(200_000);
  for (let at = 0; at < bytes.length; at += 1000) await append(store, "a", bytes.subarray(at, at + 1000));

  const pieces = folder
    .connect()
    .prepare("SELECT size, inline IS NOT NULL FROM pieces ORDER BY start")
    .all()
    .map(Object.values);
  expect(pieces).toEqual([...Array(6).fill([33_000, 0]), [2000, 1]]);
  expect(await readDigest(store, "a")).toBe(digest(bytes));
  expect((await store.parts(LOCATION, "a")).parts).toHaveLength(200);
});

test("the append after part 10,000 is refused", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  for (const text of ["1", "2"]) await append(store, "a", Buffer.from(text));
  folder.connect().exec("UPDATE object_parts SET position = 9999, number = 9999 WHERE position = 2");

  expect((await append(store, "a", Buffer.from("3"))).etag).toMatch(/-10000$/);
  await expect(append(store, "a", Buffer.from("4"))).rejects.toMatchObject({ code: "TooManyParts" });
  expect(await readDigest(store, "a")).toBe(digest(Buffer.from("123")));
});

test("an append does not bring back the end of an object that was replaced by one of the same size", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  await put(store, "a", Buffer.from("old"));
  const finish = await writeHalf(large, (body) => store.append(LOCATION, "a", 3, body, { headers: {} }));
  await put(store, "a", Buffer.from("new"));

  await expect(finish()).rejects.toMatchObject({ code: "ConditionalRequestConflict" });
  expect(await readDigest(store, "a")).toBe(digest(Buffer.from("new")));
  expect(folder.contentFiles()).toEqual([]);
});

test("a rename frees the files of the object that it replaces", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  await put(store, "a", large);
  const files = folder.contentFiles();
  await put(store, "b", content(SEGMENT));

  await store.rename(LOCATION, "a", "b", {});
  expect(folder.contentFiles()).toEqual(files);
  expect(await readDigest(store, "b")).toBe(digest(large));
});

test("every store on the folder knows a rename's token for a day, and then its row goes", async () => {
  let time = Date.now();
  const folder = freshFolder();
  const [store, other] = [await folder.open(undefined, () => time), await folder.open(undefined, () => time)];
  await put(store, "a", content(1));
  await store.rename(LOCATION, "a", "b", { clientToken: "first" });
  const repeat = () => other.rename(LOCATION, "a", "b", { clientToken: "first", conditions: { ifMatch: undefined } });

  time += DAY - 1;
  await repeat();
  time += 1;
  await expect(repeat()).rejects.toMatchObject({ code: "NoSuchKey" });
  await store.rename(LOCATION, "b", "c", { clientToken: "second" });
  expect(folder.connect().prepare("SELECT * FROM renames").all()).toHaveLength(1);
});

test("a receipt without a holder counts for the same rename, and stops no other", async () => {
  const store = await freshFolder().open();
  await put(store, "a", content(1));
  await store.rename(LOCATION, "a", "b", { clientToken: "job-1" });
  await store.rename(LOCATION, "a", "b", { clientToken: "holder job-1" });
  await store.rename(LOCATION, "b", "c", { clientToken: "holder job-1" });
  expect(await readDigest(store, "c")).toBe(digest(content(1)));
});
