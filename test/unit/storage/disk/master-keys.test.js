import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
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
  readDigest,
  SEGMENT,
  startUpload,
} from "./helpers.js";

const [k1, k2, k3] = ["k1", "k2", "k3"].map((id) => masterKey(id));
const large = content(10 * SEGMENT);

test("rewrapping goes in steps, resumes after a restart and frees the old keys", async () => {
  const folder = freshFolder();
  const first = await folder.open([k1]);
  expect(first.masterKeyIds()).toEqual([]);
  await put(first, "large", large);
  await put(first, "small", content(10));
  await put(await folder.open([k3, k1]), "other", content(20));
  const ciphertext = digest(readFileSync(folder.contentFiles()[0]));

  const rotating = await folder.open([k2, k1, k3]);
  expect(await rotating.rewrapKeys(0)).toEqual({ rewrapped: 0, remaining: 3 });
  expect(await rotating.rewrapKeys(1)).toEqual({ rewrapped: 1, remaining: 2 });
  expect(rotating.masterKeyIds()).toEqual(["k1", "k2", "k3"]);
  await rotating.close();
  expect(await (await folder.open([k2, k1, k3])).rewrapKeys(100)).toEqual({ rewrapped: 2, remaining: 0 });

  const rotated = await folder.open([k2]);
  expect(rotated.masterKeyIds()).toEqual(["k2"]);
  expect(await readDigest(rotated, "large")).toBe(digest(large));
  expect(await readDigest(rotated, "small")).toBe(digest(content(10)));
  expect(await readDigest(rotated, "other")).toBe(digest(content(20)));
  expect(digest(readFileSync(folder.contentFiles()[0]))).toBe(ciphertext);
});

test("two stores rewrap at once, under reads and writes, and move each key once", async () => {
  const folder = freshFolder();
  const old = await folder.open([k1]);
  const keys = Array.from({ length: 500 }, (_, n) => `object-${n}`);
  for (const key of keys) await put(old, key, Buffer.from(key));
  await put(old, "large", large);
  const [left, right] = [await folder.open([k2, k1]), await folder.open([k2, k1])];

  const reading = await left.get(LOCATION, "large");
  const [fromLeft, fromRight] = await Promise.all([
    left.rewrapKeys(Infinity),
    right.rewrapKeys(Infinity),
    put(right, "new", large),
  ]);

  expect(fromLeft.rewrapped + fromRight.rewrapped).toBe(501);
  expect(digest(await bytesOf(reading))).toBe(digest(large));
  const rotated = await folder.open([k2]);
  for (const key of keys) expect(await readDigest(rotated, key)).toBe(digest(Buffer.from(key)));
});

test("a key that does not open stops the rewrap and names its object", async () => {
  const folder = freshFolder();
  const old = await folder.open([k1]);
  await put(old, "good", content(1));
  await put(old, "bad", content(2));
  folder.connect().exec("UPDATE pieces SET wrapped_key = 'damaged' WHERE size = 2");
  const store = await folder.open([k2, k1]);

  await expect(store.rewrapKeys(10)).rejects.toThrow('the master key "k1" does not open the object "photos/bad"');
  await store.delete(LOCATION, "bad");
  expect(await store.rewrapKeys(10)).toEqual({ rewrapped: 1, remaining: 0 });
});

test("rewrapping covers parts in progress and every piece, and leaves what is under a named key", async () => {
  const folder = freshFolder();
  const kms = { kmsKeyId: "vault", kmsKeys: async (id) => masterKey(id) };
  const old = await folder.open([k1]);
  const upload = await startUpload(old, "upload", [large, large]);
  const kmsUpload = await startUpload(old, "kms upload", [large], kms);
  await append(old, "kms log", large, kms);
  await expect(folder.open([k2])).rejects.toThrow('has no key "k1"');
  for (const bytes of [large, content(5)]) await append(old, "log", bytes);

  expect(await (await folder.open([k2, k1])).rewrapKeys(3)).toEqual({ rewrapped: 3, remaining: 1 });
  expect(await (await folder.open([k2, k1])).rewrapKeys(9)).toEqual({ rewrapped: 1, remaining: 0 });

  const rotated = await folder.open([k2]);
  expect(rotated.masterKeyIds()).toEqual(["k2"]);
  await complete(rotated, upload);
  await complete(rotated, kmsUpload, kms);
  expect(await readDigest(rotated, "upload")).toBe(digest(Buffer.concat([large, large])));
  expect(await readDigest(rotated, "log")).toBe(digest(Buffer.concat([large, content(5)])));
  for (const key of ["kms upload", "kms log"]) {
    expect(digest(await bytesOf(await rotated.get(LOCATION, key, undefined, kms.kmsKeys)))).toBe(digest(large));
  }
});
