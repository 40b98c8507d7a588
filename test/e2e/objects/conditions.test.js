import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { begin } from "../../support/http.js";
import { outcomeOf } from "../../support/outcomes.js";
import { etagOf } from "../../support/payloads.js";
import { server } from "../../support/shared-server.js";
import { sign } from "../../support/signing.js";
import { MIB } from "../../support/stores.js";
import { copySource, expectMissingOnR2, FAILED, ON_R2, PAST, soleWinner, useBucket } from "./helpers.js";

const own = useBucket();
const WRITERS = [..."abcdef"];
const LOST = ["PreconditionFailed", "ConditionalRequestConflict"];

const WRITES = {
  PutObject: (place, text, input) => own.s3.putObject({ ...place, Body: text, ...input }),
  CopyObject: async (place, text, input) =>
    own.s3.copyObject({ ...place, CopySource: copySource(await own.object(text)), ...input }),
  async CompleteMultipartUpload({ Key }, text, input) {
    const upload = await own.upload({ Key });
    return own.complete(upload, await own.sendParts(upload, { 1: text }), input);
  },
};

describe.each(Object.keys(WRITES).filter((name) => !ON_R2 || name !== "CompleteMultipartUpload"))("%s", (name) => {
  const write = WRITES[name];

  test.each([
    [{ IfNoneMatch: "*" }, undefined, { status: 200 }],
    [{ IfNoneMatch: "*" }, "old", FAILED],
    [{ IfNoneMatch: etagOf("other") }, "old", { status: 501, code: "NotImplemented" }],
    [{ IfMatch: etagOf("old") }, "old", { status: 200 }],
    [{ IfMatch: etagOf("old").slice(1, -1) }, "old", { status: 200 }],
    [{ IfMatch: etagOf("other") }, "old", FAILED],
    [{ IfMatch: etagOf("old") }, undefined, { status: 404, code: "NoSuchKey" }],
  ])("with %j over %s gets %j", async (condition, before, outcome) => {
    const place = before ? await own.object(before) : own.place();
    expect(await outcomeOf(write(place, "new", condition))).toMatchObject(outcome);
    expect(await own.text(place)).toBe(outcome.status === 200 ? "new" : before);
  });

  test("has one winner among writers that race to make or to replace an object", async () => {
    const place = own.place();
    const first = await soleWinner(WRITERS, (text) => write(place, text, { IfNoneMatch: "*" }), LOST);
    expect(await own.text(place)).toBe(first);

    const { ETag } = await own.s3.headObject(place);
    const second = await soleWinner(WRITERS, (text) => write(place, `${text}2`, { IfMatch: ETag }), LOST);
    expect(await own.text(place)).toBe(`${second}2`);
  });
});

describe.skipIf(ON_R2)("DeleteObject", () => {
  test.each([
    [{ IfMatch: etagOf("old") }, { status: 204 }],
    [{ IfMatch: "*", IfMatchSize: 3 }, { status: 204 }],
    [{ IfMatch: etagOf("other") }, FAILED],
    [{ IfMatch: etagOf("old"), IfMatchSize: 0 }, FAILED],
    [{ IfMatchLastModifiedTime: PAST }, FAILED],
  ])("with %j gets %j", async (condition, outcome) => {
    const place = await own.object("old");
    expect(await outcomeOf(own.s3.deleteObject({ ...place, ...condition }))).toMatchObject(outcome);
    expect(await own.text(place)).toBe(outcome === FAILED ? "old" : undefined);
  });

  test("takes the time that a read shows, and succeeds again when the object is gone", async () => {
    const place = await own.object("old");
    const input = { ...place, IfMatchLastModifiedTime: (await own.s3.headObject(place)).LastModified };
    await own.s3.deleteObject(input);
    expect(await own.text(place)).toBeUndefined();
    expect(await outcomeOf(own.s3.deleteObject(input))).toEqual({ status: 204 });
  });
});

test.runIf(ON_R2)("R2 refuses the conditions that it cannot hold to", async () => {
  const place = await own.object("old");
  const IfMatch = etagOf("old");
  await expectMissingOnR2(own.s3.deleteObject({ ...place, IfMatch }));
  await expectMissingOnR2(WRITES.CompleteMultipartUpload(place, "new", { IfMatch }));
  expect(await own.text(place)).toBe("old");
});

test("a reader gets the whole of the old object although it is replaced, and then deleted, in mid-read", async () => {
  const old = randomBytes(12 * MIB);
  const place = await own.object(old);
  const { Body, ETag } = await own.s3.getObject(place);
  await own.s3.putObject({ ...place, Body: "new" });
  expect(await own.text(place)).toBe("new");
  await own.s3.deleteObject(place);

  expect(ETag).toBe(etagOf(old));
  expect(old.equals(await Body.transformToByteArray())).toBe(true);
});

// workerd answers 100 Continue itself, before the Worker runs.
test.skipIf(ON_R2).each([
  ["a failed condition", "", { "if-none-match": "*" }, 412],
  ["a wrong offset", "", { "x-amz-write-offset-bytes": "9" }, 400],
  ["an unknown upload", "?partNumber=1&uploadId=none", {}, 404],
])("%s is refused before the body is asked for", async (_fault, query, headers, status) => {
  const { Key } = await own.object("old");
  const request = {
    method: "PUT",
    target: own.bucket.path(Key) + query,
    headers: { ...headers, expect: "100-continue" },
    body: "new",
  };
  const { outgoing, answer } = begin(server, await sign(server, own.bucket.owner.key, request));
  outgoing.once("continue", () => outgoing.destroy(new Error("The server asked for the body.")));
  expect((await answer).status).toBe(status);
});
