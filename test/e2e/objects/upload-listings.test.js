import { paginateListParts } from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, test } from "vitest";
import { outcomeOf } from "../../support/outcomes.js";
import { crc32Of, etagOf } from "../../support/payloads.js";
import { createBucket, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { useBucket } from "./helpers.js";

const own = useBucket();
const KEYS = ["a b", "a/1", "a/2", "b", "b", "b", "c/1"];
const KIND = { ChecksumAlgorithm: "CRC32", ChecksumType: "COMPOSITE", StorageClass: "EXPRESS_ONEZONE" };
const uploads = [];

beforeAll(async () => {
  for (const Key of KEYS) uploads.push(await own.upload({ Key, ...KIND }));
});

const list = (input) => own.s3.listMultipartUploads({ Bucket: own.bucket.name, ...input });
const entriesOf = ({ Uploads = [], CommonPrefixes = [] }) => [
  ...Uploads.map(({ Key }) => Key),
  ...CommonPrefixes.map(({ Prefix }) => Prefix),
];

const byKeyMarker = (page) => ({ KeyMarker: page.NextKeyMarker });
const byBothMarkers = (page) => ({ ...byKeyMarker(page), UploadIdMarker: page.NextUploadIdMarker });

async function allEntries(input, markersOf) {
  const entries = [];
  let page = { IsTruncated: true };
  while (page.IsTruncated) {
    page = await list({ ...input, ...markersOf(page) });
    entries.push(...entriesOf(page));
  }
  return entries;
}

describe("ListMultipartUploads", () => {
  test("gives uploads by key, and those of one key by age", async () => {
    const described = uploads.map(({ Key, UploadId }) => ({ Key, UploadId, ...KIND, Initiated: expect.any(Date) }));
    expect(await list()).toMatchObject({ Uploads: described, MaxUploads: 1000, IsTruncated: false });
  });

  test.each([
    [{ Prefix: "a/" }, ["a/1", "a/2"]],
    [{ Delimiter: "/" }, ["a b", "b", "b", "b", "a/", "c/"]],
    [{ KeyMarker: "b" }, ["c/1"]],
    [{ Prefix: "a ", EncodingType: "url" }, ["a%20b"]],
    [{ MaxUploads: 0 }, []],
  ])("with %j gives %j", async (input, entries) => {
    expect(entriesOf(await list(input))).toEqual(entries);
  });

  test.each([
    [2, undefined, KEYS],
    [1, "/", ["a b", "a/", "b", "b", "b", "c/"]],
  ])("pages by %i with the delimiter %s, and gives each entry once", async (MaxUploads, Delimiter, entries) => {
    expect(await allEntries({ MaxUploads, Delimiter }, byBothMarkers)).toEqual(entries);
    expect(await allEntries({ MaxUploads, Delimiter }, byKeyMarker)).toEqual(entries);
  });

  test("pages by the key marker alone through the uploads of the longest key", async () => {
    const { name: Bucket } = await createBucket(server, { owner: own.bucket.owner });
    const Key = "é".repeat(512);
    for (const _ of [1, 2]) await own.s3.createMultipartUpload({ Bucket, Key });
    expect(await allEntries({ Bucket, MaxUploads: 1 }, byKeyMarker)).toEqual([Key, Key]);
  });

  test("has the plain key as its marker in an ordinary bucket", async () => {
    const { name: Bucket } = await createBucket(server, { name: uniqueName("plain"), owner: own.bucket.owner });
    for (const _ of [1, 2]) await own.s3.createMultipartUpload({ Bucket, Key: "key" });
    expect((await list({ Bucket, MaxUploads: 1 })).NextKeyMarker).toBe("key");
    expect(await allEntries({ Bucket, MaxUploads: 1 }, byBothMarkers)).toEqual(["key", "key"]);
  });

  test("stays in its prefix, whichever listing the marker came from", async () => {
    const { NextKeyMarker } = await list({ Prefix: "b", MaxUploads: 1 });
    expect(entriesOf(await list({ Prefix: "c/", KeyMarker: NextKeyMarker }))).toEqual(["c/1"]);
  });

  test.each(["/", "/Yg", "/Yg/!", "/_w/Yg", "/Yg/Yg/Yg"])("refuses the key marker %s", async (KeyMarker) => {
    expect(await outcomeOf(list({ KeyMarker }))).toMatchObject({ status: 400, code: "InvalidArgument" });
  });
});

test("ListParts pages through the parts in order", async () => {
  const [upload] = uploads;
  await own.sendParts(upload, { 2: "two", 10: "ten", 11: "eleven", 10000: "last" });
  const pages = [];
  for await (const page of paginateListParts({ client: own.s3, pageSize: 2 }, { ...upload })) pages.push(page);

  expect(pages.map(({ Parts }) => Parts.map(({ PartNumber }) => PartNumber))).toEqual([
    [2, 10],
    [11, 10_000],
  ]);
  expect(pages.map(({ IsTruncated }) => IsTruncated)).toEqual([true, false]);
  expect(pages[0]).toMatchObject({ ...upload, ...KIND, MaxParts: 2, AbortDate: expect.any(Date) });
  expect(pages[0].Parts[0]).toMatchObject({ ETag: etagOf("two"), Size: 3, ChecksumCRC32: crc32Of("two") });
});
