import { env } from "cloudflare:workers";
import fc from "fast-check";
import { beforeEach, describe, expect, test } from "vitest";
import { sha256Hex } from "../../../src/base/crypto.ts";
import { createR2Store } from "../../../src/storage/r2/store.ts";
import { bodyOf, freshBucket, modelPages } from "../../support/stores.js";
import { likeCloudflare } from "./r2-bindings.js";

const r2 = env.OBJECTS;
let bucket;
let root;

beforeEach(() => {
  bucket = freshBucket(createR2Store(r2));
  root = bucket.location.prefix;
});

describe("what lies in R2", () => {
  test("a plain key is an ordinary R2 object", async () => {
    const headers = { "content-type": "text/plain", expires: "0", "x-amz-meta-colour": "blue" };
    const checksum = { algorithm: "CRC32", value: "DUoRhQ==" };
    await bucket.put("dir/caf\u00e9", bodyOf("hello world", { checksum }), headers);

    const object = await r2.get(`${root}dir/caf\u00e9`);
    expect(await object.text()).toBe("hello world");
    expect(object.httpMetadata).toEqual({ contentType: "text/plain" });
    expect(object.customMetadata).toEqual({
      colour: "blue",
      "bucketpass-expires": "0",
      "bucketpass-checksum": "CRC32:DUoRhQ==",
    });
  });

  test("a folded key is its stem, DEL and its hash, with the tail in the metadata", async () => {
    await bucket.write("dir/cafe\u0301", "content");
    const object = await r2.head(`${root}dir/cafe\x7f${sha256Hex("dir/cafe\u0301")}`);
    expect(object.customMetadata).toEqual({ "bucketpass-tail": "zIE" });
  });

  test("a key that spells another's folded name is an object of its own", async () => {
    const keys = [`e\x7f${sha256Hex("e\u0301")}`, "e\u0301"];
    await bucket.fill(keys);
    expect(await bucket.keys()).toEqual(keys);
    expect(await Promise.all(keys.map(bucket.text))).toEqual(keys);
  });

  test("another writer's objects are served, and left out of listings if no key leads to them", async () => {
    await r2.put(`${root}plain`, "theirs", { customMetadata: { "bucketpass-tail": "eA" } });
    await r2.put(`${root}e\x7f${"0".repeat(64)}`, "", { customMetadata: { "bucketpass-tail": "zIE" } });
    await r2.put(root, "");
    expect(await bucket.keys()).toEqual(["plain"]);
    expect(await bucket.text("plain")).toBe("theirs");
  });

  test("a checksum from a trailer is not kept", async () => {
    let checksum;
    async function* chunks() {
      yield Buffer.from("hello world");
      checksum = { algorithm: "CRC32", value: "DUoRhQ==" };
    }
    await bucket.put("key", { size: 11, chunks: chunks(), checksum: () => checksum });
    expect(await bucket.head("key")).toMatchObject({ size: 11, checksum: undefined });
  });
});

// Thousands of calls to local R2 can outlast the usual limit on a busy machine.
test("pages match a plain model where plain and folded keys mingle", { timeout: 240_000 }, async () => {
  const letter = fc.constantFrom("a", "e", "/", "0", "~", "\0", "\x7f", "\u0301", "\u00e9");
  const word = (minLength, maxLength) => fc.string({ unit: letter, minLength, maxLength });
  const query = fc.record({
    prefix: fc.oneof(word(0, 0), word(0, 2)),
    delimiter: fc.oneof(fc.constant("/"), word(0, 2)),
    startAfter: fc.oneof(word(0, 0), word(1, 5)),
    limit: fc.integer({ min: 1, max: 5 }),
  });
  const scenario = fc.record({
    keys: fc.uniqueArray(word(1, 5), { maxLength: 30, size: "max" }),
    queries: fc.array(query, { minLength: 8, maxLength: 8 }),
    maxPlainBytes: fc.constantFrom(0, 2, 4, 100),
    maxBatch: fc.constantFrom(1, 2, 5, 1000),
  });

  const property = fc.asyncProperty(scenario, async ({ keys, queries, maxPlainBytes, maxBatch }) => {
    // A long location prefix leaves little room, so that short keys are folded for their length too.
    const prefix = `${crypto.randomUUID().padEnd(958 - maxPlainBytes, "p")}/`;
    const scratch = freshBucket(createR2Store(likeCloudflare(r2, { maxBatch })), { bucket: "", prefix });
    await scratch.fill(keys);
    for (const options of queries) expect(await scratch.pages(options)).toEqual(modelPages(keys, options));
    // Local R2 reads its whole table for each list, so leftovers would slow every later run.
    for (const key of keys) await scratch.delete(key);
  });
  await fc.assert(property, { seed: 2026, numRuns: 20 });
});
