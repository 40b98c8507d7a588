import { hash, randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { beforeAll, describe, expect, test } from "vitest";
import { begin, send } from "../../support/http.js";
import { outcomeOf } from "../../support/outcomes.js";
import { awsChunked, crc32Of, cut, etagOf, PAYLOAD_MODES } from "../../support/payloads.js";
import { createBucket, openSession, uniqueName } from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned, sign, withHeaders } from "../../support/signing.js";
import { MIB } from "../../support/stores.js";

let bucket;
let Bucket;
let session;
let s3;

beforeAll(async () => {
  bucket = await createBucket(server);
  Bucket = bucket.name;
  session = await openSession(bucket);
  s3 = s3Client(server, bucket.owner.key);
});

const put = (key, payload) => sendSigned(server, session, { method: "PUT", target: bucket.path(key), ...payload });

describe("a body from the SDK", () => {
  const stream = (bytes) => Readable.from(cut(bytes, 65_537));

  test.each([
    ["a buffer", /^[0-9a-f]{64}$/, (bytes) => bytes, {}],
    ["a stream", /^STREAMING-UNSIGNED-PAYLOAD-TRAILER$/, stream, {}],
    ["a stream without a checksum", /^UNSIGNED-PAYLOAD$/, stream, { requestChecksumCalculation: "WHEN_REQUIRED" }],
  ])("arrives whole as %s of several MiB", async (_form, mode, bodyOf, config) => {
    const client = s3Client(server, bucket.owner.key, config);
    const bytes = randomBytes(6 * MIB + 1);
    const Key = uniqueName("large");

    const { ETag } = await client.putObject({ Bucket, Key, Body: bodyOf(bytes), ContentLength: bytes.length });
    expect(client.sent.at(-1).headers["x-amz-content-sha256"]).toMatch(mode);
    expect(ETag).toBe(etagOf(bytes));

    const whole = await client.getObject({ Bucket, Key });
    expect(whole.ContentEncoding).toBeUndefined();
    expect(bytes.equals(await whole.Body.transformToByteArray())).toBe(true);
    const part = await client.getObject({ Bucket, Key, Range: `bytes=${MIB - 1}-${3 * MIB}` });
    expect(bytes.subarray(MIB - 1, 3 * MIB + 1).equals(await part.Body.transformToByteArray())).toBe(true);
  });

  test.each([
    ["CRC32", crc32Of("text")],
    ["SHA1", hash("sha1", "text", "base64")],
    ["SHA256", hash("sha256", "text", "base64")],
  ])("has its %s confirmed, from a header or a trailer", async (ChecksumAlgorithm, checksum) => {
    const field = `Checksum${ChecksumAlgorithm}`;
    async function checksumKeptOf(Body) {
      const Key = uniqueName("summed");
      expect((await s3.putObject({ Bucket, Key, Body, ContentLength: 4, ChecksumAlgorithm }))[field]).toBe(checksum);
      return (await s3.headObject({ Bucket, Key, ChecksumMode: "ENABLED" }))[field];
    }
    expect(await checksumKeptOf("text")).toBe(checksum);
    // R2 takes an object's metadata before its body, so a trailer comes too late to be kept (docs/r2-format.md).
    expect(await checksumKeptOf(stream("text"))).toBe(server.runtime === "node" ? checksum : undefined);
  });
});

describe("a body on the wire", () => {
  test.each(Object.keys(PAYLOAD_MODES))("may be empty as %s", async (mode) => {
    const key = uniqueName("empty");
    expect(await put(key, PAYLOAD_MODES[mode](""))).toMatchObject({ status: 200, headers: { etag: etagOf("") } });
    expect((await bucket.get(key)).text).toBe("");
  });

  test.each([
    { chunkSize: 1, pieceSize: 1 },
    { chunkSize: 2, pieceSize: 4096 },
    { chunkSize: 4096, pieceSize: 2 },
    { chunkSize: 17, pieceSize: 5 },
  ])("may be aws-chunked as %o", async (sizes) => {
    const text = "framing inside the data: \r\n0\r\n\r\n and after it";
    const key = uniqueName("chunked");
    expect((await put(key, awsChunked(text, sizes))).status).toBe(200);
    expect((await bucket.get(key)).text).toBe(text);
  });

  test.each(["hex digest", "UNSIGNED-PAYLOAD"])("may come in tiny pieces as %s, if it has a length", async (mode) => {
    const key = uniqueName("pieces");
    const { headers } = PAYLOAD_MODES[mode]("in pieces");
    const body = cut("in pieces", 2);
    expect(await put(key, { headers, body })).toMatchObject({ status: 411, code: "MissingContentLength" });

    const sized = { ...headers, "content-length": "9", "transfer-encoding": undefined };
    expect((await put(key, { headers: sized, body })).status).toBe(200);
    expect((await bucket.get(key)).text).toBe("in pieces");
  });

  test("may wait for 100 Continue", async () => {
    const headers = { expect: "100-continue" };
    const request = await sign(server, session, { method: "PUT", target: bucket.path("asked"), headers, body: "text" });
    const { outgoing, answer } = begin(server, request);
    outgoing.once("continue", () => outgoing.end("text"));
    expect((await answer).status).toBe(200);
    expect((await bucket.get("asked")).text).toBe("text");
  });
});

describe("metadata", () => {
  test("comes back as it was written, and goes with the object that it was written with", async () => {
    const described = {
      CacheControl: "private, max-age=60",
      ContentDisposition: 'attachment; filename="a b.txt"',
      ContentLanguage: "sv",
      ContentType: "text/csv; charset=utf-8",
      Metadata: { colour: "dark  blue", empty: "", "with-dash": "a,b" },
    };
    await s3.putObject({ Bucket, Key: "described", Body: "text", ...described });
    expect(await s3.headObject({ Bucket, Key: "described" })).toMatchObject(described);

    await bucket.put("described", "bare");
    const replaced = await s3.headObject({ Bucket, Key: "described" });
    expect(replaced.Metadata).toEqual({});
    expect(replaced.ContentType).toBe("binary/octet-stream");
  });

  test("keeps the object's Content-Encoding, without aws-chunked", async () => {
    const Body = Readable.from([Buffer.from("text")]);
    await s3.putObject({ Bucket, Key: "encoded", Body, ContentLength: 4, ContentEncoding: "br" });
    expect(s3.sent.at(-1).headers["content-encoding"]).toContain("aws-chunked");
    expect((await s3.headObject({ Bucket, Key: "encoded" })).ContentEncoding).toBe("br");
  });

  test("keeps the UTF-8 of a file name", async () => {
    const disposition = 'attachment; filename="smörgås-寿司.txt"';
    const asSent = Buffer.from(disposition).toString("latin1");
    const headers = { "content-disposition": disposition };
    const request = await sign(server, session, {
      method: "PUT",
      target: bucket.path("named"),
      headers,
      body: Buffer.from("text"),
    });
    expect((await send(server, withHeaders(request, { "content-disposition": asSent }))).status).toBe(200);
    expect((await bucket.get("named")).headers["content-disposition"]).toBe(asSent);
  });

  test("may have 2 KiB", async () => {
    // No checksum, because local R2, unlike Cloudflare's, has no room for one beside this much (docs/r2-format.md).
    const putWith = (size) => put("noted", { headers: { "x-amz-meta-n": "x".repeat(size) }, body: "text" });
    expect(await putWith(2048)).toMatchObject({ status: 400, code: "MetadataTooLarge" });
    expect((await putWith(2047)).status).toBe(200);
    expect((await s3.headObject({ Bucket, Key: "noted" })).Metadata.n).toHaveLength(2047);
  });
});

describe("PutObject", () => {
  test("leaves one whole object when writers race", async () => {
    const bodies = [..."abcdef"].map((letter) => letter.repeat(200_000));
    await Promise.all(bodies.map((Body) => s3.putObject({ Bucket, Key: "contested", Body })));
    const { text, headers } = await bucket.get("contested");
    expect(bodies.includes(text)).toBe(true);
    expect(headers.etag).toBe(etagOf(text));
  });

  test.each([
    [{ ServerSideEncryption: "AES256", ACL: "private", StorageClass: "EXPRESS_ONEZONE" }, 200],
    [{ ServerSideEncryption: "aws:kms" }, server.runtime === "workerd" ? 501 : 400],
    [{ ACL: "public-read" }, 501],
    [{ StorageClass: "GLACIER" }, 400],
    [{ Tagging: "a=b" }, 501],
    [{ ExpectedBucketOwner: "000000000000" }, 200],
    [{ ExpectedBucketOwner: "111111111111" }, 403],
  ])("with %j gets %i", async (input, status) => {
    const Key = uniqueName("settings");
    expect(await outcomeOf(s3.putObject({ Bucket, Key, Body: "text", ...input }))).toMatchObject({ status });
    expect(await outcomeOf(s3.headObject({ Bucket, Key }))).toMatchObject({ status: status === 200 ? 200 : 404 });
  });
});

describe("DeleteObject", () => {
  test("removes the one key, and succeeds again when it is gone", async () => {
    await bucket.put("doomed", "text");
    await bucket.put("doomed/child", "spared");
    expect(await outcomeOf(s3.deleteObject({ Bucket, Key: "doomed" }))).toEqual({ status: 204 });
    expect(await outcomeOf(s3.getObject({ Bucket, Key: "doomed" }))).toMatchObject({ code: "NoSuchKey" });
    expect(await outcomeOf(s3.deleteObject({ Bucket, Key: "doomed" }))).toEqual({ status: 204 });
    expect(await readText(s3, Bucket, "doomed/child")).toBe("spared");
  });
});
