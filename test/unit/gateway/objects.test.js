import { describe, expect, test } from "vitest";
import { DAY } from "../../../src/base/time.ts";
import { MULTIPART_HANDLERS, OBJECT_HANDLERS } from "../../../src/gateway/handlers.ts";
import { recognizeOperation } from "../../../src/s3/operations/recognize.ts";
import { readPayload } from "../../../src/s3/payload.ts";
import { xmlText } from "../../support/http.js";
import { etagOf } from "../../support/payloads.js";
import { NOW } from "../../support/values.js";
import { headerSigned } from "../s3/helpers.js";
import { freshFolder, LOCATION } from "../storage/disk/helpers.js";

const HANDLERS = { ...OBJECT_HANDLERS, ...MULTIPART_HANDLERS };
const ACCESS = {
  bucket: { name: "logs", account: "000000000000", location: LOCATION },
  prefix: "",
  encryption: { algorithm: "AES256" },
};
const COPY = { headers: { "x-amz-copy-source": "logs/source" } };
const PART_LIST = `<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>${etagOf("text")}</ETag></Part></CompleteMultipartUpload>`;

/** The handlers on a real disk store, for what no client can bring about: the passing of days, and faults. */
async function setUp() {
  const state = { time: NOW, bucketExists: true, faults: {} };
  const now = () => state.time;
  const store = await freshFolder().open(undefined, now);

  async function call(method, path, { headers, body } = {}) {
    const request = headerSigned({ method, target: `/logs${path}`, headers, body });
    const operation = recognizeOperation(request);
    const authorized = {
      request,
      operation,
      payload: await readPayload(request),
      caller: { kind: "key" },
      scope: ACCESS,
      source: { scope: ACCESS, key: "source" },
      confirm: async () => {},
      bucketStillExists: async () => state.bucketExists,
    };
    const services = { store: { ...store, ...state.faults }, domains: [], now, uploadLifetime: DAY };
    return HANDLERS[operation.name](authorized, services, {});
  }

  /** Gives the path of an upload with one part. */
  async function upload(key) {
    const path = `/${key}?uploadId=${xmlText((await call("POST", `/${key}?uploads`)).body, "UploadId")}`;
    await call("PUT", `${path}&partNumber=1`, { body: "text" });
    return path;
  }

  await call("PUT", "/source", { body: "text" });
  return { state, store, call, upload };
}

describe("an upload that has outlived its lifetime, before any sweep", () => {
  test.each([
    ["GET", "", {}],
    ["PUT", "&partNumber=2", { body: "text" }],
    ["PUT", "&partNumber=2", COPY],
    ["POST", "", { body: PART_LIST }],
    ["DELETE", "", {}],
  ])("is NoSuchUpload to %s %s", async (method, query, request) => {
    const { state, call, upload } = await setUp();
    const [early, late] = [await upload("early"), await upload("late")];
    state.time += DAY - 1;
    expect((await call(method, early + query, request)).status).toBeLessThan(300);
    state.time += 1;
    await expect(call(method, late + query, request)).rejects.toMatchObject({ code: "NoSuchUpload" });
  });

  test("is not listed, by itself or as a common prefix", async () => {
    const { state, call, upload } = await setUp();
    for (const key of ["mixed/1", "old", "old/1"]) await upload(key);
    state.time += DAY;
    for (const key of ["mixed/2", "new"]) await upload(key);
    const entries = async (query) => (await call("GET", `?uploads${query}`)).body.match(/(?<=<(Key|Prefix)>)[^<]+/g);
    expect(await entries("")).toEqual(["mixed/2", "new"]);
    expect(await entries("&delimiter=/")).toEqual(["new", "mixed/"]);
  });
});

test.each([
  ["a put", ({ call }) => call("PUT", "/key", { body: "text" })],
  ["an append", ({ call }) => call("PUT", "/key", { headers: { "x-amz-write-offset-bytes": "0" }, body: "text" })],
  ["a copy", ({ call }) => call("PUT", "/key", COPY)],
  ["a rename", ({ call }) => call("PUT", "/key?renameObject")],
  ["a completion", async ({ call, upload }) => call("POST", await upload("key"), { body: PART_LIST })],
])("%s into a bucket that is deleted meanwhile is not acknowledged, and leaves nothing", async (_write, write) => {
  const world = await setUp();
  world.state.bucketExists = false;
  await expect(write(world)).rejects.toMatchObject({ code: "NoSuchBucket" });
  expect(await world.store.head(LOCATION, "key")).toBeUndefined();
});

test.each([
  ["has over 5 GiB", 5 * 1024 ** 3 + 1, /5368709120 bytes at most/],
  ["ends early", 5, /gave 4 bytes/],
  ["goes on for too long", 3, /gave 4 bytes/],
])("a copy writes nothing if its source %s", async (_fault, size, message) => {
  const { state, store, call } = await setUp();
  state.faults.get = async (...parameters) => {
    const { info, body } = await store.get(...parameters);
    return { info: { ...info, size }, body };
  };
  await expect(call("PUT", "/key", COPY)).rejects.toThrow(message);
  expect(await store.head(LOCATION, "key")).toBeUndefined();
});

test("a part is read from the object that replaced the one it was looked up in", async () => {
  const { state, store, call } = await setUp();
  state.faults.parts = async (...parameters) => {
    const layout = await store.parts(...parameters);
    await call("PUT", "/source", { body: "a longer text" });
    return layout;
  };
  const { headers, body } = await call("GET", "/source?partNumber=1");
  expect(headers).toMatchObject({ etag: etagOf("a longer text"), "content-range": "bytes 0-12/13" });
  expect(await new Response(body).text()).toBe("a longer text");
});
