import { paginateListObjectsV2 } from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, test } from "vitest";
import { etagOf } from "../../support/payloads.js";
import { createBucket } from "../../support/provision.js";
import { keysOf, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";

/** In the order of their UTF-8 bytes, which for the last two is not the order of JavaScript's strings. */
const KEYS = ["a", "a b+c", "a-b/1", "a/", "a/1", "a/2/x", "a/2/y", "b%_", "b/1", "\uff5e", "\u{1f511}"];
let bucket;
let Bucket;
let s3;

beforeAll(async () => {
  bucket = await createBucket(server);
  Bucket = bucket.name;
  s3 = s3Client(server, bucket.owner.key);
  await Promise.all(KEYS.map((key) => bucket.put(key, "text")));
});

const prefixesOf = ({ CommonPrefixes = [] }) => CommonPrefixes.map(({ Prefix }) => Prefix);

describe("ListObjectsV2", () => {
  test("gives every object in order, with its size, ETag and time", async () => {
    const listing = await s3.listObjectsV2({ Bucket });
    expect(listing).toMatchObject({ Name: Bucket, KeyCount: KEYS.length, MaxKeys: 1000, IsTruncated: false });
    const described = {
      Size: 4,
      ETag: etagOf("text"),
      LastModified: expect.any(Date),
      StorageClass: "EXPRESS_ONEZONE",
    };
    expect(listing.Contents).toEqual(KEYS.map((Key) => ({ Key, ...described })));
  });

  test.each([
    [{ Prefix: "a/" }, ["a/", "a/1", "a/2/x", "a/2/y"], []],
    [{ Prefix: "a/", Delimiter: "/" }, ["a/", "a/1"], ["a/2/"]],
    [{ Prefix: "a", Delimiter: "/" }, ["a", "a b+c"], ["a-b/", "a/"]],
    [{ Prefix: "a/", Delimiter: "2/" }, ["a/", "a/1"], ["a/2/"]],
    [{ Prefix: "a b+" }, ["a b+c"], []],
    [{ Prefix: "b%" }, ["b%_"], []],
    [{ Prefix: "_" }, [], []],
    [{ Prefix: "A" }, [], []],
    [{ Prefix: "a/", StartAfter: "a/1" }, ["a/2/x", "a/2/y"], []],
    [{ Prefix: "a/", Delimiter: "/", StartAfter: "a/2" }, [], ["a/2/"]],
    [{ Prefix: "a/", Delimiter: "/", StartAfter: "a/2/" }, [], []],
    [{ Prefix: "a/", Delimiter: "/", StartAfter: "a/2/x" }, [], []],
    [{ StartAfter: "\uff5e" }, ["\u{1f511}"], []],
    [{ MaxKeys: 0 }, [], []],
  ])("with %j gives the keys %j and the prefixes %j", async (input, keys, prefixes) => {
    const listing = await s3.listObjectsV2({ Bucket, ...input });
    expect([keysOf(listing), prefixesOf(listing)]).toEqual([keys, prefixes]);
    expect(listing).toMatchObject({ ...input, KeyCount: keys.length + prefixes.length, IsTruncated: false });
  });

  test.each([
    [1, undefined, KEYS],
    [4, undefined, KEYS],
    [KEYS.length, undefined, KEYS],
    [1, "/", ["a", "a b+c", "a-b/", "a/", "b%_", "b/", "\uff5e", "\u{1f511}"]],
  ])("pages by %i with the delimiter %s, and gives each entry once", async (pageSize, Delimiter, entries) => {
    const pages = [];
    for await (const page of paginateListObjectsV2({ client: s3, pageSize }, { Bucket, Delimiter })) {
      expect(page.IsTruncated).toBe(page.NextContinuationToken !== undefined);
      pages.push([...keysOf(page), ...prefixesOf(page)]);
    }
    expect(pages.flat()).toEqual(entries);
    expect(pages).toHaveLength(Math.ceil(entries.length / pageSize));
  });

  test("pages on from start-after", async () => {
    const keys = [];
    const pages = paginateListObjectsV2({ client: s3, pageSize: 2 }, { Bucket, StartAfter: "a/1" });
    for await (const page of pages) keys.push(...keysOf(page));
    expect(keys).toEqual(KEYS.slice(5));
  });

  test("names an object's kind of checksum, except on R2", async () => {
    const other = await createBucket(server, { owner: bucket.owner });
    await s3.putObject({ Bucket: other.name, Key: "summed", Body: "text", ChecksumAlgorithm: "SHA256" });
    const [{ ChecksumAlgorithm, ChecksumType }] = (await s3.listObjectsV2({ Bucket: other.name })).Contents;
    const kind = server.runtime === "workerd" ? [undefined, undefined] : [["SHA256"], "FULL_OBJECT"];
    expect([ChecksumAlgorithm, ChecksumType]).toEqual(kind);
  });

  test("gives 1,000 entries a page at most", async () => {
    expect((await s3.listObjectsV2({ Bucket, MaxKeys: 5000 })).MaxKeys).toBe(1000);
  });

  test("encodes keys and prefixes when asked to", async () => {
    const input = { Bucket, EncodingType: "url", Prefix: "a ", StartAfter: "a +" };
    expect(await s3.listObjectsV2(input)).toMatchObject({
      EncodingType: "url",
      Prefix: "a%20",
      StartAfter: "a%20%2B",
      Contents: [{ Key: "a%20b%2Bc" }],
    });
    expect(await s3.listObjectsV2({ ...input, Delimiter: "+" })).toMatchObject({
      Delimiter: "%2B",
      CommonPrefixes: [{ Prefix: "a%20b%2B" }],
    });
  });

  test("names the owner when asked to", async () => {
    const { Contents } = await s3.listObjectsV2({ Bucket, MaxKeys: 1, FetchOwner: true });
    expect(Contents).toMatchObject([{ Owner: { ID: bucket.owner.account } }]);
  });

  test("reads a plus in the query as a space", async () => {
    const { text } = await sendSigned(server, bucket.owner.key, { target: `/${Bucket}?list-type=2&prefix=a+b` });
    expect(text).toContain("<Key>a b+c</Key>");
  });
});

describe("ListObjects", () => {
  test("gives the same entries, with their owner", async () => {
    const listing = await s3.listObjects({ Bucket });
    expect(listing).toMatchObject({ Name: Bucket, Prefix: "", Marker: "", MaxKeys: 1000, IsTruncated: false });
    expect(listing.Contents).toMatchObject(KEYS.map((Key) => ({ Key, Size: 4, Owner: { ID: bucket.owner.account } })));
  });

  test.each([
    [{ MaxKeys: 2 }, ["a", "a b+c"], true, undefined],
    [{ MaxKeys: 2, Marker: "a b+c" }, ["a-b/1", "a/"], true, undefined],
    [{ MaxKeys: 2, Marker: "a b+c", Delimiter: "/" }, ["a-b/", "a/"], true, "a/"],
    [{ MaxKeys: 2, Marker: "a/", Delimiter: "/" }, ["b%_", "b/"], true, "b/"],
    [{ MaxKeys: 2, Delimiter: "/", EncodingType: "url" }, ["a", "a%20b%2Bc"], true, "a%20b%2Bc"],
    [{ Marker: "b/", Delimiter: "/" }, ["\uff5e", "\u{1f511}"], false, undefined],
  ])("with %j gives %j", async (input, entries, truncated, nextMarker) => {
    const page = await s3.listObjects({ Bucket, ...input });
    expect([...keysOf(page), ...prefixesOf(page)]).toEqual(entries);
    expect([page.IsTruncated, page.NextMarker]).toEqual([truncated, nextMarker]);
  });
});
