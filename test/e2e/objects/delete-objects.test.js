import { hash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { send } from "../../support/http.js";
import { expectRefusal, outcomeOf } from "../../support/outcomes.js";
import { awsChunked, crc32Of, etagOf } from "../../support/payloads.js";
import { server } from "../../support/shared-server.js";
import { presign, sendSigned } from "../../support/signing.js";
import { expectMissingOnR2, ON_R2, PAST, useBucket } from "./helpers.js";

const own = useBucket();
const deleteAll = (Objects, Quiet) => own.s3.deleteObjects({ Bucket: own.bucket.name, Delete: { Objects, Quiet } });
const post = (payload) =>
  sendSigned(server, own.bucket.owner.key, { method: "POST", target: `/${own.bucket.name}?delete`, ...payload });
const listOf = (Key) => `<Delete><Object><Key>${Key}</Key></Object></Delete>`;

describe("DeleteObjects", () => {
  test("deletes exactly the keys that it is given, and reports a missing one as deleted", async () => {
    const keys = [" padded ", "<&\"'>", "line\r\nbreak", "007"];
    await Promise.all([...keys, "padded"].map((key) => own.bucket.put(key, "text")));
    const Objects = [...keys, "absent"].map((Key) => ({ Key }));
    const { Deleted, Errors } = await deleteAll(Objects);
    expect([Deleted, Errors]).toEqual([Objects, undefined]);
    expect(await own.bucket.listing()).toEqual([expect.stringContaining("<Key>padded</Key>")]);
  });

  test("reports only errors when quiet, and goes on after one", async () => {
    const place = await own.object("text");
    const keys = ["a/../b", "/rooted", "", "k".repeat(1025), place.Key];
    const { Deleted, Errors } = await deleteAll(
      keys.map((Key) => ({ Key })),
      true,
    );
    expect(Deleted).toBeUndefined();
    const codes = ["InvalidArgument", "InvalidArgument", "InvalidArgument", "KeyTooLongError"];
    expect(Errors).toMatchObject(codes.map((Code, index) => ({ Key: keys[index], Code })));
    expect(await own.text(place)).toBeUndefined();
  });

  test("is presigned only for the list whose SHA-256 is signed", async () => {
    const [meant, other] = await Promise.all([own.object("meant"), own.object("other")]);
    async function sendPresigned(signedHeaders, body, added) {
      const request = { method: "POST", target: `/${own.bucket.name}?delete`, headers: signedHeaders };
      const url = await presign(server, own.bucket.owner.key, request);
      return send(server, { ...url, body, headers: { "content-md5": hash("md5", body, "base64"), ...added } });
    }
    const hashOf = ({ Key }) => ({ "x-amz-content-sha256": hash("sha256", listOf(Key)) });

    expect(await sendPresigned({}, listOf(other.Key))).toMatchObject({ status: 403, code: "AccessDenied" });
    expect((await sendPresigned({}, listOf(other.Key), hashOf(other))).status).toBeOneOf([400, 403]);
    expect((await sendPresigned(hashOf(meant), listOf(other.Key))).code).toBe("XAmzContentSHA256Mismatch");
    expect((await sendPresigned(hashOf(meant), listOf(meant.Key))).status).toBe(200);
    expect([await own.text(meant), await own.text(other)]).toEqual([undefined, "other"]);
  });

  test("takes 1,000 keys and no more", async () => {
    const place = await own.object("text");
    // Keys that are refused count too, and cost the store nothing.
    const list = (length) => [...Array(length - 1).fill({ Key: "/refused" }), { Key: place.Key }];
    expect(await outcomeOf(deleteAll(list(1001)))).toMatchObject({ status: 400, code: "MalformedXML" });
    expect((await deleteAll(list(1000))).Deleted).toEqual([{ Key: place.Key }]);
    expect(await own.text(place)).toBeUndefined();
  });

  test("holds each key to its own conditions", async () => {
    const [{ Key: kept }, doomed] = await Promise.all([own.object("text"), own.object("text")]);
    const { LastModified } = await own.s3.headObject(doomed);
    const call = deleteAll([
      { Key: kept, ETag: etagOf("other") },
      { Key: kept, Size: 5 },
      { Key: kept, LastModifiedTime: PAST },
      { Key: doomed.Key, ETag: etagOf("text"), Size: 4, LastModifiedTime: LastModified },
    ]);
    if (ON_R2) await expectMissingOnR2(call);
    else expect((await call).Errors).toMatchObject(Array(3).fill({ Key: kept, Code: "PreconditionFailed" }));
    expect((await own.bucket.get(kept)).text).toBe("text");
    expect(await own.text(doomed)).toBe(ON_R2 ? "text" : undefined);
  });

  const unsigned = (body, headers) => ({ body, headers: { "x-amz-content-sha256": "UNSIGNED-PAYLOAD", ...headers } });

  test.each([
    ["Content-MD5", (body) => unsigned(body, { "content-md5": hash("md5", body, "base64") })],
    ["a checksum", (body) => unsigned(body, { "x-amz-checksum-crc32": crc32Of(body) })],
    ["a trailer", awsChunked],
    ["its signed hash", (body) => ({ body })],
  ])("needs a body that something covers, such as %s", async (_proof, covered) => {
    const place = await own.object("text");
    const [faulty, sound] = [unsigned, covered].map((wrap) => () => post(wrap(listOf(place.Key))));
    await expectRefusal({ faulty, sound, state: () => own.text(place), status: 400, code: "InvalidRequest" });
    expect(await own.text(place)).toBeUndefined();
  });

  test("deletes nothing for a list that does not match its checksum", async () => {
    const place = await own.object("text");
    const answer = await post(unsigned(listOf(place.Key), { "x-amz-checksum-crc32": crc32Of("other") }));
    expect([answer.code, await own.text(place)]).toEqual(["BadDigest", "text"]);
  });

  test.each([
    ["a DTD", (key) => `<!DOCTYPE Delete>${listOf(key)}`, "MalformedXML"],
    ["an entity of its own", (key) => `<!DOCTYPE Delete [<!ENTITY k "${key}">]>${listOf("&k;")}`, "MalformedXML"],
    ["an unknown entity", (key) => listOf(`${key}&nbsp;`), "MalformedXML"],
    ["no end", (key) => listOf(key).slice(0, -3), "MalformedXML"],
    ["another root", (key) => listOf(key).replaceAll("Delete", "Remove"), "MalformedXML"],
    ["two keys in one entry", (key) => listOf(`${key}</Key><Key>other`), "MalformedXML"],
    ["an unknown element", (key) => listOf(key).replace("</Object>", "<Unless/></Object>"), "MalformedXML"],
    ["no entry", () => "<Delete/>", "MalformedXML"],
    ["nothing", () => "", "MalformedXML"],
    ["a version", (key) => listOf(key).replace("</Object>", "<VersionId>1</VersionId></Object>"), "NotImplemented"],
  ])("refuses a body with %s", async (_fault, bodyOf, code) => {
    const place = await own.object("text");
    const [faulty, sound] = [bodyOf, listOf].map((make) => () => post({ body: make(place.Key) }));
    const status = code === "MalformedXML" ? 400 : 501;
    await expectRefusal({ faulty, sound, state: () => own.text(place), status, code });
  });
});
