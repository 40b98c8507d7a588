import { hash } from "node:crypto";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { xmlText } from "../../support/http.js";
import { expectRefusal } from "../../support/outcomes.js";
import { awsChunked, crc32Of } from "../../support/payloads.js";
import { createBucket, openSession, uniqueName } from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";

// The refusals that rest on what a store does with a key or an upload id.

const NO_SUCH_UPLOAD = { status: 404, code: "NoSuchUpload" };

/** The shared server stands in for the upstream, so a test can see all that the one in front has sent it. */
let upstream;
let inFront;

beforeAll(async () => {
  upstream = await createBucket(server, { name: uniqueName("upstream") });
  inFront = await startServer({
    BUCKETPASS_UPSTREAM_ENDPOINT: server.url,
    BUCKETPASS_UPSTREAM_BUCKET: upstream.name,
    BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: upstream.owner.key.accessKeyId,
    BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: upstream.owner.key.secretAccessKey,
  });
});

afterAll(() => inFront.stop());

/** A multipart upload of one part. `send` makes a call on it, under its own key and id unless others are given. */
async function beginUpload(bucket, key) {
  const asOwner = (request) => sendSigned(bucket.server, bucket.owner.key, request);
  const id = xmlText((await asOwner({ method: "POST", target: `${bucket.path(key)}?uploads` })).text, "UploadId");

  function send(credentials, { query = "", ...request }, { path = bucket.path(key), uploadId = id } = {}) {
    const target = `${path}?${query}uploadId=${encodeURIComponent(uploadId)}`;
    return sendSigned(bucket.server, credentials, { ...request, target });
  }

  const { headers } = await send(bucket.owner.key, { method: "PUT", query: "partNumber=1&", body: "old" });
  return { id, etag: headers.etag, send, parts: async () => (await send(bucket.owner.key, {})).text };
}

describe.each([
  ["the runtime's own store", () => server],
  ["an upstream", () => inFront],
])("on %s", (_store, serverOf) => {
  let bucket, inFolder, outside, foreign;

  beforeAll(async () => {
    bucket = await createBucket(serverOf());
    const neighbour = await createBucket(serverOf(), { owner: bucket.owner });
    await Promise.all([bucket.put("a/source", "copied"), bucket.put("a-b/secret", "text")]);
    [outside, foreign] = await Promise.all([beginUpload(bucket, "a-b/upload"), beginUpload(neighbour, "a/upload")]);
    inFolder = await openSession(bucket, bucket.owner.key, { prefix: "a/" });
  });

  const partList = ({ etag }) =>
    `<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>${etag}</ETag></Part></CompleteMultipartUpload>`;
  const copying = () => ({ "x-amz-copy-source": bucket.path("a/source") });

  test.each([
    ["UploadPart", () => ({ method: "PUT", query: "partNumber=1&", body: "new" })],
    ["UploadPartCopy", () => ({ method: "PUT", query: "partNumber=1&", headers: copying() })],
    ["ListParts", () => ({})],
    ["CompleteMultipartUpload", (upload) => ({ method: "POST", body: partList(upload) })],
    ["AbortMultipartUpload", () => ({ method: "DELETE" })],
  ])("nothing leaves the bucket or prefix through the upload id of %s", async (_call, requestFor) => {
    const own = await beginUpload(bucket, "a/upload");
    const call = (address) => own.send(inFolder, requestFor(own), address);

    async function faulty() {
      for (const uploadId of [foreign.id, `../${outside.id}`, `${own.id}&uploadId=${outside.id}`]) {
        expect(await call({ uploadId }), uploadId).toMatchObject(NO_SUCH_UPLOAD);
      }
      expect((await call({ path: bucket.path("a-b/upload"), uploadId: outside.id })).code).toBe("AccessDenied");
      return call({ uploadId: outside.id });
    }

    const state = () => Promise.all([own.parts(), outside.parts(), foreign.parts(), bucket.listing()]);
    await expectRefusal({ faulty, sound: () => call(), state, ...NO_SUCH_UPLOAD });
  });

  test("nothing leaves the prefix through the body of DeleteObjects", async () => {
    const before = await bucket.listing();
    await bucket.put("a/doomed", "text");
    const objects = ["a-b/secret", "a/doomed"].map((key) => `<Object><Key>${key}</Key></Object>`);
    const body = `<Delete>${objects.join("")}</Delete>`;

    const { text } = await sendSigned(bucket.server, inFolder, {
      method: "POST",
      target: `/${bucket.name}?delete`,
      body,
    });

    expect(text.match(/(?<=<Code>)\w+/g)).toEqual(["AccessDenied"]);
    expect(await bucket.listing()).toEqual(before);
  });

  test.each([
    [
      "hash",
      { headers: { "x-amz-content-sha256": hash("sha256", "other") }, body: "new" },
      "XAmzContentSHA256Mismatch",
    ],
    ["trailer", awsChunked("new", { trailers: [`x-amz-checksum-crc32:${crc32Of("other")}`] }), "BadDigest"],
  ])("a wrong %s leaves the old part, and the old object, whole", async (_fault, payload, code) => {
    const key = uniqueName("a/whole");
    const [upload] = await Promise.all([beginUpload(bucket, key), bucket.put(key, "old")]);
    const writes = [
      (body) => upload.send(inFolder, { method: "PUT", query: "partNumber=1&", ...body }),
      (body) => sendSigned(bucket.server, inFolder, { method: "PUT", target: bucket.path(key), ...body }),
    ];
    const state = async () => [await upload.parts(), (await bucket.get(key)).text];

    for (const write of writes) {
      const [faulty, sound] = [payload, { body: "new" }].map((body) => () => write(body));
      await expectRefusal({ faulty, sound, state, status: 400, code });
    }
  });
});

describe("nothing leaves the bucket or prefix in an upstream URL", () => {
  let bucket, inFolder;
  const write = (key) => sendSigned(inFront, inFolder, { method: "PUT", target: bucket.path(key), body: "new" });

  beforeAll(async () => {
    bucket = await createBucket(inFront);
    inFolder = await openSession(bucket, bucket.owner.key, { prefix: "a/" });
  });

  test.each(["a/..\\..\\other", "a/b\\..\\..\\other", "a/note\0"])("the key %j is refused", async (key) => {
    const [faulty, sound] = [key, "a/note"].map((name) => () => write(name));

    await expectRefusal({ faulty, sound, state: upstream.listing, status: 400, code: "InvalidArgument" });
  });

  test.each(["a/%2E%2E/%2E%2E/other", "a/other?acl", "a/other#part", "a//other"])(
    "the key %s stays text",
    async (key) => {
      const before = await upstream.listing();
      expect((await write(key)).status).toBe(200);

      const added = (await upstream.listing()).filter((entry) => !before.includes(entry));
      const names = added.map((entry) => decodeURIComponent(xmlText(entry, "Key")));
      expect(names.map((name) => name.replace(/^\.bucketpass\/\d+\//, "LOCATION/"))).toEqual([`LOCATION/${key}`]);
    },
  );
});
