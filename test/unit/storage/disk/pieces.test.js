import { readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { bodyOf } from "../../../support/stores.js";
import {
  append,
  bytesOf,
  complete,
  content,
  digest,
  freshFolder,
  LOCATION,
  masterKey,
  put,
  read,
  readDigest,
  SEGMENT,
  startUpload,
} from "./helpers.js";

const UNAVAILABLE = { code: "ServiceUnavailable" };
const parts = ["one", "two", "three"].map((seed) => content(SEGMENT, seed));
const whole = Buffer.concat(parts);

async function byAppends(store, key, contents) {
  for (const bytes of contents) await append(store, key, bytes);
}

async function byUpload(store, key, contents) {
  await complete(store, await startUpload(store, key, contents));
}

async function expectRefusalAndNoWrongByte(store, key) {
  const received = [];
  const reading = (async () => {
    const { body } = await store.get(LOCATION, key);
    for await (const chunk of body instanceof Uint8Array ? [body] : body) received.push(chunk);
  })();
  await expect(reading).rejects.toMatchObject(UNAVAILABLE);
  const bytes = Buffer.concat(received);
  expect(digest(bytes)).toBe(digest(whole.subarray(0, bytes.length)));
}

describe.each([
  ["appends", byAppends],
  ["an upload", byUpload],
])("an object of three pieces from %s", (_name, build) => {
  async function built() {
    const folder = freshFolder();
    const store = await folder.open();
    await build(store, "a", parts);
    expect(await readDigest(store, "a")).toBe(digest(whole));
    return { folder, store };
  }

  const drop = (position) => `DELETE FROM pieces WHERE start = ${position * SEGMENT};`;
  const move = (from, to) => `UPDATE pieces SET start = ${to * SEGMENT} WHERE start = ${from * SEGMENT};`;
  const resize = (count) => `UPDATE objects SET size = ${count * SEGMENT};`;

  test.each([
    ["two pieces swapped", move(0, 9) + move(1, 0) + move(9, 1)],
    ["the first piece dropped", drop(0)],
    ["the middle piece dropped", drop(1)],
    ["the middle piece dropped and the gap closed", drop(1) + move(2, 1) + resize(2)],
    ["the last piece dropped", drop(2)],
    ["the last piece dropped and the size mended", drop(2) + resize(2)],
    ["every piece dropped and the size mended", `DELETE FROM pieces; ${resize(0)}`],
    ["its size set to nothing", resize(0)],
  ])("is refused with %s", async (_change, script) => {
    const { folder, store } = await built();
    folder.connect().exec(script);
    await expectRefusalAndNoWrongByte(store, "a");
  });

  test("is refused with two files swapped", async () => {
    const { folder, store } = await built();
    const [left, right] = folder.contentFiles().map((path) => ({ path, bytes: readFileSync(path) }));
    writeFileSync(left.path, right.bytes);
    writeFileSync(right.path, left.bytes);
    await expectRefusalAndNoWrongByte(store, "a");
  });

  test("is refused with a piece that its key held earlier", async () => {
    const { folder, store } = await built();
    await store.delete(LOCATION, "a");
    await build(store, "a", parts.toReversed());
    const index = folder.connect();
    index.exec("CREATE TEMP TABLE earlier AS SELECT * FROM pieces WHERE start = 0");
    const earlierFiles = folder.contentFiles().map((path) => [path, readFileSync(path)]);
    await store.delete(LOCATION, "a");
    await build(store, "a", parts);

    for (const [path, bytes] of earlierFiles) writeFileSync(path, bytes);
    index.exec("UPDATE pieces SET (id, wrapped_key) = (SELECT id, wrapped_key FROM earlier) WHERE start = 0");
    await expectRefusalAndNoWrongByte(store, "a");
  });

  test("is not made whole again by an append or a rename, once cut short", async () => {
    const { folder, store } = await built();
    folder.connect().exec(drop(2) + resize(2));

    await expect(append(store, "a", content(1))).rejects.toMatchObject(UNAVAILABLE);
    await expect(store.rename(LOCATION, "a", "b", {})).rejects.toMatchObject(UNAVAILABLE);
  });

  test("is read whole while another store appends to it, renames it and replaces it", async () => {
    const { folder, store } = await built();
    await append(store, "a", content(10));
    const other = await folder.open();
    const reading = await store.get(LOCATION, "a");

    await append(other, "a", content(SEGMENT));
    await other.rename(LOCATION, "a", "b", {});
    await put(other, "b", content(1));
    await folder.open();
    expect(digest(await bytesOf(reading))).toBe(digest(Buffer.concat([whole, content(10)])));
  });
});

test.each([
  ["its parts swapped", "UPDATE upload_parts SET number = 5 - number", "a"],
  ["another object's name", "UPDATE uploads SET key = CAST('photos/b' AS BLOB)", "b"],
])("an upload with %s in the index is not completed", async (_name, script, key) => {
  const folder = freshFolder();
  const store = await folder.open();
  const upload = await startUpload(store, "a", parts.slice(0, 2));
  folder.connect().exec(script);

  await expect(complete(store, { ...upload, key })).rejects.toMatchObject(UNAVAILABLE);
  expect(await store.head(LOCATION, key)).toBeUndefined();
});

describe("under a named key", () => {
  const kms = { kmsKeyId: "vault", kmsKeys: async (id) => masterKey(id) };

  test.each([0, 100, 2 * SEGMENT])("the master key does not open %i bytes", async (size) => {
    const folder = freshFolder();
    const store = await folder.open();
    await store.put(LOCATION, "a", bodyOf(content(size)), { headers: {}, ...kms });
    expect(store.masterKeyIds()).toEqual([]);
    await expect(read(store, "a")).rejects.toMatchObject({ code: "AccessDenied" });

    folder.connect().exec("UPDATE objects SET kms_key_id = NULL; UPDATE pieces SET master_key_id = 'k1'");
    await expect(read(store, "a")).rejects.toMatchObject(UNAVAILABLE);
  });

  test("a reader keeps its files while it waits for the key, and lets them go when that is refused", async () => {
    const folder = freshFolder();
    const store = await folder.open();
    await append(store, "a", whole, kms);
    const refusal = new Error("disabled");
    await expect(store.get(LOCATION, "a", undefined, () => Promise.reject(refusal))).rejects.toBe(refusal);

    const reading = await store.get(LOCATION, "a", undefined, async (id) => {
      await store.delete(LOCATION, "a");
      return masterKey(id);
    });
    expect(digest(await bytesOf(reading))).toBe(digest(whole));
    await store.close();
    expect(folder.contentFiles()).toEqual([]);
    expect(folder.events).toEqual([]);
  });
});
