import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { outcomeOf } from "../../support/outcomes.js";
import { crc32Of, etagOf } from "../../support/payloads.js";
import { createBucket, openSession, uniqueName } from "../../support/provision.js";
import { s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";

const DIGITS = "0123456789";
const ETAG = etagOf(DIGITS);
const PAST = "Sat, 01 Jan 2000 00:00:00 GMT";
const FUTURE = "Fri, 01 Jan 2100 00:00:00 GMT";
let bucket;
let Bucket;
let session;
let s3;

beforeAll(async () => {
  bucket = await createBucket(server);
  Bucket = bucket.name;
  session = await openSession(bucket);
  s3 = s3Client(server, bucket.owner.key);
  await s3.putObject({ Bucket, Key: "digits", Body: DIGITS, CacheControl: "max-age=60", Expires: new Date(FUTURE) });
  await bucket.put("empty", "");
});

const read = (headers, { method, key = "digits" } = {}) =>
  sendSigned(server, session, { method, target: bucket.path(key), headers });

describe("GetObject and HeadObject", () => {
  test.each(["getObject", "headObject"])("%s describes the object", async (call) => {
    const object = await s3[call]({ Bucket, Key: "digits", ChecksumMode: "ENABLED" });
    expect(object).toMatchObject({
      ContentLength: 10,
      ETag: ETAG,
      AcceptRanges: "bytes",
      ChecksumCRC32: crc32Of(DIGITS),
      StorageClass: "EXPRESS_ONEZONE",
      LastModified: expect.any(Date),
    });
    await object.Body?.transformToString();
  });

  test("find no key that was never written", async () => {
    expect(await outcomeOf(s3.getObject({ Bucket, Key: "absent" }))).toMatchObject({ status: 404, code: "NoSuchKey" });
    expect(await outcomeOf(s3.headObject({ Bucket, Key: "absent" }))).toMatchObject({ status: 404, code: "NotFound" });
  });

  test("read an empty object", async () => {
    const expected = { status: 200, text: "", headers: { "content-length": "0", etag: etagOf("") } };
    expect(await read({}, { key: "empty" })).toMatchObject(expected);
    expect(await read({}, { key: "empty", method: "HEAD" })).toMatchObject(expected);
  });

  test.each(["gzip", "identity"])("send the stored bytes to a client that accepts %s", async (coding) => {
    const text = "compressible ".repeat(500);
    await bucket.put("plain", text, { "content-type": "text/plain" });
    await bucket.put("packed", gzipSync(text), { "content-type": "text/plain", "content-encoding": "gzip" });

    const plain = await read({ "accept-encoding": coding }, { key: "plain" });
    expect(plain.headers["content-encoding"]).toBeUndefined();
    expect(plain).toMatchObject({ text, headers: { "content-length": String(text.length), etag: etagOf(text) } });
    const packed = await read({ "accept-encoding": coding }, { key: "packed" });
    expect(packed.headers["content-encoding"]).toBe("gzip");
    expect(packed.body).toEqual(gzipSync(text));
  });
});

describe("a range", () => {
  test.each([
    ["bytes=2-4", "234", "2-4"],
    ["bytes=0-0", "0", "0-0"],
    ["bytes=7-", "789", "7-9"],
    ["bytes=-2", "89", "8-9"],
    ["bytes=-99", DIGITS, "0-9"],
    ["bytes=9-99999999999999999999", "9", "9-9"],
  ])("%s selects %s", async (Range, text, span) => {
    const expected = { ContentRange: `bytes ${span}/10`, ContentLength: text.length, ETag: ETAG };
    // The SDK verifies any checksum that comes, so the whole object's must not.
    const object = await s3.getObject({ Bucket, Key: "digits", Range, ChecksumMode: "ENABLED" });
    expect(object).toMatchObject({ ...expected, $metadata: { httpStatusCode: 206 } });
    expect(await object.Body.transformToString()).toBe(text);
    expect(await s3.headObject({ Bucket, Key: "digits", Range })).toMatchObject(expected);
  });

  test.each([
    ["bytes=10-", "digits", 10],
    ["bytes=99999999999999999999-", "digits", 10],
    ["bytes=-0", "digits", 10],
    ["bytes=0-", "empty", 0],
    ["bytes=-1", "empty", 0],
  ])("%s of %s selects nothing", async (range, key, size) => {
    const expected = { status: 416, code: "InvalidRange", headers: { "content-range": `bytes */${size}` } };
    expect(await read({ range }, { key })).toMatchObject(expected);
  });

  test.each(["bytes=5-2", "bytes=0-1,4-5", "lines=1-2", "bytes=-", "bytes=a-b"])("%s is ignored", async (range) => {
    expect(await read({ range })).toMatchObject({ status: 200, text: DIGITS });
  });

  test("holds only while If-Range does", async () => {
    expect(await read({ range: "bytes=8-", "if-range": ETAG })).toMatchObject({ status: 206, text: "89" });
    expect(await read({ range: "bytes=8-", "if-range": '"older"' })).toMatchObject({ status: 200, text: DIGITS });
  });
});

describe("a condition on a read", () => {
  test.each([
    [{ "if-match": ETAG }, 200],
    [{ "if-match": `"other", ${ETAG}` }, 200],
    [{ "if-match": "*" }, 200],
    [{ "if-match": '"other"' }, 412],
    [{ "if-match": '"other"', range: "bytes=99-" }, 412],
    [{ "if-none-match": ETAG }, 304],
    [{ "if-none-match": `W/${ETAG}` }, 304],
    [{ "if-none-match": "*" }, 304],
    [{ "if-none-match": '"other"' }, 200],
    [{ "if-modified-since": PAST }, 200],
    [{ "if-modified-since": "not a date" }, 200],
    [{ "if-unmodified-since": FUTURE }, 200],
    [{ "if-unmodified-since": PAST }, 412],
    [{ "if-match": ETAG, "if-unmodified-since": PAST }, 200],
    [{ "if-none-match": ETAG, "if-modified-since": PAST }, 304],
  ])("%j gives %i", async (headers, status) => {
    expect(await read(headers, { method: "HEAD" })).toMatchObject({ status, text: "" });
    const answer = await read(headers);
    expect(answer.status).toBe(status);
    if (status === 412) expect(answer.code).toBe("PreconditionFailed");
    else expect(answer.text).toBe(status === 200 ? DIGITS : "");
  });

  test("compares dates to the second, as Last-Modified shows them", async () => {
    const modified = (await read({})).headers["last-modified"];
    expect((await read({ "if-modified-since": modified })).status).toBe(304);
    expect((await read({ "if-unmodified-since": modified })).status).toBe(200);
  });

  test("tells a cache how long its copy is good for", async () => {
    const { headers } = await read({ "if-none-match": ETAG });
    expect(headers).toMatchObject({ etag: ETAG, "cache-control": "max-age=60", expires: FUTURE });
  });
});

describe("the checksum of a read", () => {
  test.each([
    [undefined, crc32Of(DIGITS), "FULL_OBJECT"],
    ["bytes=0-", crc32Of(DIGITS), "FULL_OBJECT"],
    ["bytes=1-", undefined, undefined],
  ])("with the range %s is %s", async (Range, checksum, type) => {
    const { ChecksumCRC32, ChecksumType } = await s3.headObject({
      Bucket,
      Key: "digits",
      Range,
      ChecksumMode: "ENABLED",
    });
    expect([ChecksumCRC32, ChecksumType]).toEqual([checksum, type]);
  });
});

describe("the response- parameters", () => {
  const OVERRIDES = {
    CacheControl: "no-store, no-transform",
    ContentDisposition: 'attachment; filename="a b.txt"',
    ContentEncoding: "identity",
    ContentLanguage: "sv",
    ContentType: "text/csv",
  };
  const input = Object.fromEntries(Object.entries(OVERRIDES).map(([name, value]) => [`Response${name}`, value]));

  test.each(["getObject", "headObject"])("replace the stored headers of one %s", async (call) => {
    const object = await s3[call]({ Bucket, Key: "digits", ...input, ResponseExpires: new Date(PAST) });
    expect(object).toMatchObject({ ...OVERRIDES, ExpiresString: PAST });
    await object.Body?.transformToString();
    expect((await read({})).headers["cache-control"]).toBe("max-age=60");
  });

  test("cannot add a header of their own", async () => {
    const call = s3.getObject({ Bucket, Key: "digits", ResponseContentType: "text/plain\r\nset-cookie: a=b" });
    expect(await outcomeOf(call)).toMatchObject({ status: 400, code: "InvalidArgument" });
  });
});

describe("HeadBucket", () => {
  test("answers with the client's region", async () => {
    const elsewhere = s3Client(server, bucket.owner.key, { region: "eu-north-1" });
    expect((await elsewhere.headBucket({ Bucket })).BucketRegion).toBe("eu-north-1");
  });

  test.each([
    ["--usw2-az1--x-s3", true, "AvailabilityZone", "usw2-az1"],
    ["--usw2-lax1-az1--x-s3", true, "LocalZone", "usw2-lax1-az1"],
    ["--x-s3", true, undefined, undefined],
    ["-ordinary", false, undefined, undefined],
  ])("describes a bucket whose name ends in %s", async (suffix, hasArn, BucketLocationType, BucketLocationName) => {
    const { name } = await createBucket(server, { name: uniqueName("head") + suffix, owner: bucket.owner });
    const { $metadata, ...answer } = await s3.headBucket({ Bucket: name });
    expect(answer).toEqual({
      BucketArn: hasArn ? `arn:aws:s3express:us-east-1:${bucket.owner.account}:bucket/${name}` : undefined,
      BucketLocationType,
      BucketLocationName,
      BucketRegion: "us-east-1",
      AccessPointAlias: false,
    });
  });

  test("finds no bucket that was never made", async () => {
    expect(await outcomeOf(s3.headBucket({ Bucket: "absent" }))).toMatchObject({ status: 404, code: "NotFound" });
  });
});
