import { hash, randomBytes } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { outcomeOf } from "../../support/outcomes.js";
import { crc32Of, etagOf } from "../../support/payloads.js";
import { createBucket } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { MIB } from "../../support/stores.js";
import { copySource, FAILED, FUTURE, ON_R2, PAST, useBucket } from "./helpers.js";

const own = useBucket();
const DESCRIBED = { ContentType: "text/csv", CacheControl: "no-cache", Metadata: { colour: "blue" } };
const ETAG = etagOf("text");
let CopySource;

beforeAll(async () => {
  const source = { Bucket: own.bucket.name, Key: "odd +%41?&/näme" };
  await own.s3.putObject({ ...source, Body: "text", ...DESCRIBED });
  CopySource = copySource(source);
});

describe("CopyObject", () => {
  test("copies the bytes, the metadata and the checksum, whatever metadata the request has", async () => {
    const place = own.place();
    const answer = await own.s3.copyObject({ ...place, CopySource, Metadata: { colour: "red" } });
    const summed = { ETag: ETAG, ChecksumCRC32: crc32Of("text"), ChecksumType: "FULL_OBJECT" };
    expect(answer.CopyObjectResult).toEqual({ ...summed, LastModified: expect.any(Date) });
    expect(answer.ServerSideEncryption).toBe("AES256");
    expect(await own.s3.headObject({ ...place, ChecksumMode: "ENABLED" })).toMatchObject({ ...DESCRIBED, ...summed });
    expect(await own.text(place)).toBe("text");
  });

  test("replaces all metadata when told to", async () => {
    const place = own.place();
    await own.s3.copyObject({ ...place, CopySource, MetadataDirective: "REPLACE", Metadata: { shape: "round" } });
    const { Metadata, CacheControl } = await own.s3.headObject(place);
    expect([Metadata, CacheControl]).toEqual([{ shape: "round" }, undefined]);
  });

  test.each([0, 3 * MIB + 1])("copies %i bytes to another bucket, under another checksum", async (size) => {
    const bytes = randomBytes(size);
    const place = { Bucket: (await createBucket(server, { owner: own.bucket.owner })).name, Key: "copy" };
    const input = {
      ...place,
      CopySource: `/${copySource(await own.object(bytes, { ContentLength: size }))}`,
      ChecksumAlgorithm: "SHA256",
    };
    const checksum = hash("sha256", bytes, "base64");
    expect((await own.s3.copyObject(input)).CopyObjectResult.ChecksumSHA256).toBe(checksum);
    expect(bytes.equals(await own.bytes(place))).toBe(true);
    // R2 takes an object's metadata before its body, so a checksum that is worked out on the way comes too late.
    const kept = (await own.s3.headObject({ ...place, ChecksumMode: "ENABLED" })).ChecksumSHA256;
    expect(kept).toBe(ON_R2 ? undefined : checksum);
  });

  test.each([
    [{ CopySourceIfMatch: ETAG }, { status: 200 }],
    [{ CopySourceIfMatch: '"other"' }, FAILED],
    [{ CopySourceIfNoneMatch: '"other"' }, { status: 200 }],
    [{ CopySourceIfNoneMatch: ETAG }, FAILED],
    [{ CopySourceIfModifiedSince: PAST }, { status: 200 }],
    [{ CopySourceIfModifiedSince: FUTURE }, FAILED],
    [{ CopySourceIfUnmodifiedSince: PAST }, FAILED],
    [{ CopySourceIfMatch: ETAG, CopySourceIfUnmodifiedSince: PAST }, { status: 200 }],
    [{ CopySourceIfNoneMatch: ETAG, CopySourceIfModifiedSince: PAST }, FAILED],
    [{ MetadataDirective: "MERGE" }, { status: 400, code: "InvalidArgument" }],
    [{ TaggingDirective: "REPLACE", AnnotationDirective: "EXCLUDE" }, { status: 200 }],
    [{ TaggingDirective: "REPLACE", Tagging: "a=b" }, { status: 501 }],
    [{ ExpectedSourceBucketOwner: "111111111111" }, { status: 403, code: "AccessDenied" }],
  ])("with %j gets %j", async (input, outcome) => {
    const place = own.place();
    expect(await outcomeOf(own.s3.copyObject({ ...place, CopySource, ...input }))).toMatchObject(outcome);
    expect(await own.text(place)).toBe(outcome.status === 200 ? "text" : undefined);
  });

  test.each([
    ["BUCKET/absent", "NoSuchKey"],
    ["absent-bucket/key", "NoSuchBucket"],
    ["BUCKET", "InvalidArgument"],
    ["BUCKET/key?versionId=1", "NotImplemented"],
  ])("from %s gets %s", async (source, code) => {
    const call = own.s3.copyObject({ ...own.place(), CopySource: source.replace("BUCKET", own.bucket.name) });
    expect(await outcomeOf(call)).toMatchObject({ code });
  });

  test("onto itself must change something", async () => {
    const place = await own.object("text", DESCRIBED);
    const input = { ...place, CopySource: copySource(place) };
    expect(await outcomeOf(own.s3.copyObject(input))).toMatchObject({ status: 400, code: "InvalidRequest" });

    await own.s3.copyObject({ ...input, MetadataDirective: "REPLACE", ContentType: "text/plain" });
    expect(await own.s3.headObject(place)).toMatchObject({ ContentType: "text/plain", ETag: ETAG });
    expect(await own.text(place)).toBe("text");
  });
});
