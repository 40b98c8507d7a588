import { beforeAll, describe, expect, test } from "vitest";
import { send } from "../../support/http.js";
import { DENIED, expectRefusal, outcomeOf } from "../../support/outcomes.js";
import { createBucket, grant, openSession } from "../../support/provision.js";
import { s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { ON_R2, useBucket } from "./helpers.js";

const INVALID = { status: 400, code: "InvalidArgument" };
const own = useBucket();
let Bucket;
let neighbour;
let inFolder;
let upload;
let outside;

beforeAll(async () => {
  Bucket = own.bucket.name;
  neighbour = await createBucket(server, { owner: own.bucket.owner });
  await Promise.all([...["a/note", "a-b/secret"].map((key) => own.bucket.put(key, key)), neighbour.put("a/note", "")]);
  inFolder = await openSession(own.bucket, own.bucket.owner.key, { prefix: "a/" });
  [upload, outside] = await Promise.all([own.upload({ Key: "a/upload" }), own.upload({ Key: "a-b/upload" })]);
});

const partsOf = async (which) => (await own.s3.listParts(which)).Parts;
const state = () => Promise.all([own.bucket.listing(), neighbour.listing(), partsOf(upload), partsOf(outside)]);
const put = (credentials, path, headers) =>
  sendSigned(server, credentials, { method: "PUT", target: `/${Bucket}/${path}`, headers });
const named = (source) => source.replace("BUCKET", Bucket).replace("NEIGHBOUR", neighbour.name);

describe.each([
  ["CopyObject", () => "a/copy"],
  ["UploadPartCopy", () => `a/upload?partNumber=1&uploadId=${upload.UploadId}`],
])("%s", (_name, path) => {
  const copy = (credentials, source) => () => put(credentials, path(), { "x-amz-copy-source": named(source) });

  test.each([
    ["BUCKET/a-b/secret", DENIED],
    ["NEIGHBOUR/a/note", DENIED],
    ["BUCKET/a/../a-b/secret", INVALID],
    ["BUCKET/a%2F%2E%2E%2Fa-b/secret", INVALID],
    ["BUCKET//a/note", INVALID],
  ])("does not leave a session's bucket or prefix through the source %s", async (source, refusal) => {
    await expectRefusal({ faulty: copy(inFolder, source), sound: copy(inFolder, "BUCKET/a/note"), state, ...refusal });
  });

  test("needs read on the source", async () => {
    const foreign = await createBucket(server);
    await foreign.put("secret", "text");
    const faulty = copy(own.bucket.owner.key, `${foreign.name}/secret`);
    const sound = () => grant(foreign, own.bucket.owner, { mode: "ReadOnly" }).then(faulty);
    await expectRefusal({ faulty, sound, state, ...DENIED });
  });
});

test.each([
  ["a-b/secret", "a/moved", DENIED],
  ["a/spare", "a-b/moved", DENIED],
  ["BUCKET/a/../a-b/secret", "a/moved", INVALID],
  ["/NEIGHBOUR/a/note", "a/moved", DENIED],
])("a rename from %s to %s does not leave the prefix", async (from, to, refusal) => {
  await own.bucket.put("a/spare", "");
  const rename = (source, key) => put(inFolder, `${key}?renameObject`, { "x-amz-rename-source": named(source) });
  const before = await state();
  expect(await rename(from, to)).toMatchObject(refusal);
  expect(await state()).toEqual(before);
  expect((await rename("a/spare", "a/moved")).status).toBe(ON_R2 ? 501 : 200);
});

test("DeleteObjects deletes only inside the prefix", async () => {
  await own.bucket.put("a/doomed", "");
  const Objects = ["a-b/secret", "a/../a-b/secret", " a/doomed", "a/doomed"].map((Key) => ({ Key }));
  const { Deleted, Errors } = await s3Client(server, inFolder).deleteObjects({ Bucket, Delete: { Objects } });
  expect(Errors.map(({ Code }) => Code)).toEqual(["AccessDenied", "InvalidArgument", "AccessDenied"]);
  expect(Deleted).toEqual([{ Key: "a/doomed" }]);
  expect((await own.bucket.get("a-b/secret")).text).toBe("a-b/secret");
});

describe("an upload id", () => {
  const MultipartUpload = { Parts: [{ PartNumber: 1, ETag: '"any"' }] };
  const CALLS = [
    ["uploadPart", { PartNumber: 1, Body: "text" }],
    ["listParts", {}],
    ["completeMultipartUpload", { MultipartUpload }],
    ["abortMultipartUpload", {}],
  ];

  test.each(CALLS)("takes %s to no other key or bucket", async (call, input) => {
    const session = s3Client(server, inFolder);
    const before = await state();
    const attempts = [
      [session, outside, "AccessDenied"],
      [session, { ...outside, Key: "a/upload" }, "NoSuchUpload"],
      [session, { ...upload, UploadId: `../${outside.UploadId}` }, "NoSuchUpload"],
      [session, { ...upload, UploadId: `${upload.UploadId}0` }, "NoSuchUpload"],
      [own.s3, { ...upload, Bucket: neighbour.name }, "NoSuchUpload"],
    ];
    for (const [client, address, code] of attempts) {
      expect(await outcomeOf(client[call]({ ...address, ...input }))).toMatchObject({ code });
    }
    expect(await state()).toEqual(before);
  });
});

test.each([
  ["listObjects", "Contents", "Marker"],
  ["listMultipartUploads", "Uploads", "KeyMarker"],
])("%s stays inside the prefix, wherever its marker points", async (call, field, marker) => {
  const list = (input) => s3Client(server, inFolder)[call]({ Bucket, ...input });
  await expectRefusal({ faulty: () => list({ Prefix: "a" }), sound: () => list({ Prefix: "a/" }), state, ...DENIED });
  const entries = (await list({ Prefix: "a/", [marker]: "a" }))[field];
  expect(new Set(entries.map(({ Key }) => Key.slice(0, 2)))).toEqual(new Set(["a/"]));
});

describe.each([
  ["POST", "/a/new?uploads", {}, "write"],
  ["PUT", "/a/upload?partNumber=1&uploadId=ID", {}, "write"],
  ["PUT", "/a/upload?partNumber=1&uploadId=ID", { "x-amz-copy-source": "BUCKET/a/note" }, "write"],
  ["POST", "/a/upload?uploadId=ID", {}, "write"],
  ["DELETE", "/a/upload?uploadId=ID", {}, "write"],
  ["PUT", "/a/new", { "x-amz-copy-source": "BUCKET/a/note" }, "write"],
  ["PUT", "/a/new?renameObject", { "x-amz-rename-source": "a/note" }, "write"],
  ["POST", "?delete", {}, "write"],
  ["GET", "/a/upload?uploadId=ID", {}, "read"],
  ["GET", "?uploads", {}, "read"],
  ["GET", "/a/note?attributes", { "x-amz-object-attributes": "ETag" }, "read"],
])("%s %s with %j", (method, path, headers, kind) => {
  test(`is a ${kind} to a ReadOnly session, and closed to strangers`, async () => {
    const request = {
      method,
      target: `/${Bucket}${path.replace("ID", upload.UploadId)}`,
      headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, named(value)])),
    };
    const reader = await openSession(own.bucket, own.bucket.owner.key, { mode: "ReadOnly" });
    expect(await sendSigned(server, reader, request)).toMatchObject(kind === "read" ? { status: 200 } : DENIED);
    expect(await send(server, request)).toMatchObject(DENIED);
  });
});
