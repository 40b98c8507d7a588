import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { Upload } from "@aws-sdk/lib-storage";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { begin, listUploads } from "../../contract/storage/cases/helpers.js";
import { SKIP_CEPH, startCeph } from "../../support/ceph.js";
import { createBucket, uniqueName } from "../../support/provision.js";
import { keysOf, readText, s3Client } from "../../support/sdk.js";
import { startServer } from "../../support/server.js";
import { freshBucket, MIB, md5, noise } from "../../support/stores.js";
import { storeOn } from "../../support/upstream-store.js";

describe.skipIf(SKIP_CEPH)("over Ceph", () => {
  let ceph;
  let direct;

  beforeAll(async () => {
    ceph = await startCeph();
    const plain = { forcePathStyle: true, requestChecksumCalculation: "WHEN_REQUIRED" };
    direct = s3Client({ url: ceph.endpoint }, ceph.credentials, plain);
  });

  afterAll(() => ceph?.stop());

  const records = async (Bucket) => keysOf(await direct.listObjectsV2({ Bucket, Prefix: ".bucketpass/uploads/" }));

  describe.each(["node", "workerd"])("the SDK, through %s", (runtime) => {
    let server;
    let client;
    let Bucket;

    beforeAll(async () => {
      server = await startServer(ceph.variables, { runtime });
      const bucket = await createBucket(server);
      Bucket = bucket.name;
      client = s3Client(server, bucket.owner.key);
    });

    afterAll(() => server?.stop());

    const bytesAt = async (Key, rest) => (await client.getObject({ Bucket, Key, ...rest })).Body.transformToByteArray();

    test("writes, reads, copies, lists and deletes keys that a URL could spoil", async () => {
      const keys = ["a b+c", "a%2F..%2Fb", "a//b", "a?x=1#y", "a\\b", "trailing ", "é😀"].map((key) => `odd/${key}`);
      for (const Key of keys) await client.putObject({ Bucket, Key, Body: Key });
      expect(await Promise.all(keys.map((key) => readText(client, Bucket, key)))).toEqual(keys);
      expect(keysOf(await client.listObjectsV2({ Bucket, Prefix: "odd/" }))).toEqual(keys);
      const stored = keysOf(await direct.listObjectsV2({ Bucket: ceph.bucket }));
      expect(stored.map((name) => name.replace(/^\.bucketpass\/\d+\//, ""))).toEqual(expect.arrayContaining(keys));

      await client.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/${encodeURIComponent(keys[1])}` });
      expect(await readText(client, Bucket, "copy")).toBe(keys[1]);
      await client.deleteObjects({ Bucket, Delete: { Objects: keys.map((Key) => ({ Key })) } });
      expect(keysOf(await client.listObjectsV2({ Bucket, Prefix: "odd/" }))).toEqual([]);
    });

    test("streams with a trailer, and gets a compressed object back as it is", async () => {
      const content = gzipSync(noise(MIB));
      const settings = { ContentEncoding: "gzip", ContentType: "text/plain", Metadata: { colour: "teal" } };
      const Body = Readable.from([content]);
      await client.putObject({ Bucket, Key: "packed", Body, ContentLength: content.length, ...settings });
      const head = await client.headObject({ Bucket, Key: "packed" });
      expect(head).toMatchObject({ ...settings, ContentLength: content.length, ETag: `"${md5(content)}"` });
      expect(head.CacheControl).toBe(runtime === "workerd" ? "no-transform" : undefined);
      expect(md5(await bytesAt("packed"))).toBe(md5(content));
      expect(md5(await bytesAt("packed", { Range: "bytes=5-99999" }))).toBe(md5(content.subarray(5, 100_000)));
    });

    test("uploads in parts, and leaves no record", async () => {
      const content = noise(5 * MIB + 1000);
      const { ETag } = await new Upload({ client, params: { Bucket, Key: "large", Body: content } }).done();
      expect((await client.headObject({ Bucket, Key: "large" })).ETag).toBe(ETag);
      expect(md5(await bytesAt("large"))).toBe(md5(content));
      expect(await records(ceph.bucket)).toEqual([]);
    });

    test("carries an upload over a restart, under an id that is not Ceph's, and completes it twice", async () => {
      const target = { Bucket, Key: "resumed" };
      const { UploadId } = await client.createMultipartUpload({ ...target, ChecksumAlgorithm: "SHA256" });
      const part = { PartNumber: 1, Body: "part", ChecksumAlgorithm: "SHA256" };
      const { ETag, ChecksumSHA256 } = await client.uploadPart({ ...target, UploadId, ...part });
      const { Uploads } = await direct.listMultipartUploads({ Bucket: ceph.bucket });
      expect(UploadId).not.toContain(Uploads[0].UploadId);

      await server.restart();
      const Parts = [{ PartNumber: 1, ETag, ChecksumSHA256 }];
      expect((await client.listParts({ ...target, UploadId })).Parts).toMatchObject(Parts);
      const complete = () => client.completeMultipartUpload({ ...target, UploadId, MultipartUpload: { Parts } });
      expect((await complete()).ETag).toBe((await complete()).ETag);
      expect((await client.headObject(target)).Metadata).toEqual({});
    });

    test("is refused what Ceph would get wrong, and is told of no encryption", async () => {
      const target = { Bucket, Key: "kept" };
      expect((await client.putObject({ ...target, Body: "old" })).ServerSideEncryption).toBeUndefined();
      for (const wish of [{ IfNoneMatch: "*" }, { WriteOffsetBytes: 3 }, { ServerSideEncryption: "AES256" }]) {
        const write = client.putObject({ ...target, Body: "new", ...wish });
        await expect(write).rejects.toMatchObject({ name: "NotImplemented" });
      }
      expect(await readText(client, Bucket, "kept")).toBe("old");
    });
  });

  describe("a bucket that other tools write to", () => {
    let store;
    let Bucket;

    beforeAll(async () => {
      Bucket = uniqueName("shared");
      await direct.createBucket({ Bucket });
      store = storeOn({ ...ceph.variables, BUCKETPASS_UPSTREAM_BUCKET: Bucket });
    });

    afterAll(() => store?.close());

    test("is listed past the names that no key leads to", async () => {
      const hidden = ["/rooted", "old/", "old/a\\..\\b", ...Array.from("123456", (id) => `.bucketpass/${id}/x`)];
      const shown = [".a", "old/\u0001", "old/b", "z"];
      for (const Key of [...hidden, ...shown]) await direct.putObject({ Bucket, Key, Body: Key });

      const whole = freshBucket(store, { bucket: Bucket, prefix: "" });
      const all = [".a", "old/", "old/\u0001", "old/b", "z"];
      expect((await whole.pages({ limit: 1 })).flatMap(({ keys }) => keys)).toEqual(all);
      expect((await whole.list({ delimiter: "/" })).commonPrefixes).toEqual(["old/"]);
      expect(await whole.keys({ prefix: ".bucketpass/" })).toEqual([]);
      const folder = freshBucket(store, { bucket: Bucket, prefix: "old/" });
      expect(await folder.keys()).toEqual(["\u0001", "b"]);
      expect(await folder.text("b")).toBe("old/b");
    });

    test("takes a key that just fits behind the prefix", async () => {
      const bucket = freshBucket(store, { bucket: "", prefix: "é/" });
      await bucket.fill(["k".repeat(1021)]);
      expect(await bucket.keys()).toEqual(["k".repeat(1021)]);
    });

    test("keeps their uploads out of listings and out of expiry", async () => {
      const bucket = freshBucket(store, { bucket: Bucket, prefix: "uploads/" });
      const { UploadId } = await direct.createMultipartUpload({ Bucket, Key: "uploads/key" });
      const { upload } = await begin(bucket, "key");
      expect((await listUploads(bucket)).uploads).toEqual([upload]);
      expect(await store.findUpload(bucket.location, "key", UploadId)).toBeUndefined();

      expect(await store.expireUploads(Date.now() + 60_000)).toBe(1);
      expect((await direct.listMultipartUploads({ Bucket })).Uploads).toMatchObject([{ UploadId }]);
      expect(await records(Bucket)).toEqual([]);
    });

    test("expires uploads past a damaged record, and one that they have aborted", async () => {
      const damaged = `.bucketpass/uploads/by-id/${"0".repeat(44)}`;
      await direct.putObject({ Bucket, Key: damaged, Body: "{" });
      await begin(freshBucket(store, { bucket: "", prefix: "ended/" }), "key");
      const [{ Key, UploadId }] = (await direct.listMultipartUploads({ Bucket, Prefix: "ended/" })).Uploads;
      await direct.abortMultipartUpload({ Bucket, Key, UploadId });

      expect(await store.expireUploads(Date.now() + 60_000)).toBe(1);
      expect(await records(Bucket)).toEqual([damaged]);
      expect(store.logged).toMatchObject([{ event: "upstream.upload_not_expired" }]);
    });
  });
});
