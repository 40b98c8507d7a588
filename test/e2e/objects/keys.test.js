import { beforeAll, describe, expect, test } from "vitest";
import { expectRefusal, outcomeOf } from "../../support/outcomes.js";
import { createBucket, uniqueName } from "../../support/provision.js";
import { keysOf, readText, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";

let bucket;
let Bucket;
let s3;

beforeAll(async () => {
  bucket = await createBucket(server);
  Bucket = bucket.name;
  s3 = s3Client(server, bucket.owner.key);
});

const asOwner = (request) => sendSigned(server, bucket.owner.key, request);

describe("a key is data", () => {
  test.each([
    ["a, a/ and a/b", ["a", "a/", "a//", "a//b", "a/b"]],
    ["keys that differ in case or in Unicode form", ["E", "e", "e\u0301", "\u00e9"]],
    ["keys that differ in escaping", ["a b", "a%20b", "a%2Fb", "a+b", "a/b", "a\\b"]],
    ["keys of 1,024 bytes", [`${"k".repeat(1023)}1`, `${"k".repeat(1023)}2`, "k/".repeat(512), "ü".repeat(512)]],
    ["keys of punctuation", [" ", "!*'()", "#?&=;:@$,", "%", "...", ".hidden", '<a>&amp;"', "[]{}^`|~", "end "]],
    ["keys with control characters and emoji", ["line\nfeed", "return\r", "tab\t", "\u{1f511}"]],
    ["keys that mean something elsewhere", ["-/health", "C:\\nul", "__proto__", "v1/s3/users"]],
  ])("%s coexist", async (_kind, keys) => {
    const { name } = await createBucket(server, { owner: bucket.owner });
    await Promise.all(keys.map((Key) => s3.putObject({ Bucket: name, Key, Body: Key })));

    expect(await Promise.all(keys.map((Key) => readText(s3, name, Key)))).toEqual(keys);
    expect(keysOf(await s3.listObjectsV2({ Bucket: name })).sort()).toEqual(keys.toSorted());

    await Promise.all(keys.map((Key) => s3.deleteObject({ Bucket: name, Key })));
    expect((await s3.listObjectsV2({ Bucket: name })).KeyCount).toBe(0);
  });

  test.each(["k".repeat(1025), `${"ü".repeat(512)}k`])("and has 1,024 bytes at most (%#)", async (Key) => {
    const refusal = await outcomeOf(s3.putObject({ Bucket, Key, Body: "text" }));
    expect(refusal).toMatchObject({ status: 400, code: "KeyTooLongError" });
  });

  test("on a bucket's host, even where the bare host has a route", async () => {
    const hosted = s3Client(server, bucket.owner.key, { domain: "localhost" });
    for (const Key of ["v1/s3/users", "-/health"]) {
      await hosted.putObject({ Bucket, Key, Body: "an object" });
      expect(await readText(hosted, Bucket, Key)).toBe("an object");
    }
  });

  test("in which a plus is a plus, and an escaped slash a slash", async () => {
    await asOwner({ method: "PUT", target: `/${Bucket}/c++%2Fnotes`, body: "text" });
    expect(await readText(s3, Bucket, "c++/notes")).toBe("text");
  });
});

describe("the slash that the JavaScript SDK doubles after a directory bucket", () => {
  test("is no part of the key", async () => {
    await s3.putObject({ Bucket, Key: "doubled", Body: "text" });
    expect((await asOwner({ target: `/${Bucket}/doubled` })).text).toBe("text");
    expect((await asOwner({ target: `/${Bucket}//doubled` })).text).toBe("text");
  });

  test("is part of the key in an ordinary bucket", async () => {
    const { name } = await createBucket(server, { name: uniqueName("ordinary"), owner: bucket.owner });
    for (const Key of ["/", "/k", "k"]) await s3.putObject({ Bucket: name, Key, Body: Key });
    expect(keysOf(await s3.listObjectsV2({ Bucket: name }))).toEqual(["/", "/k", "k"]);
    expect(await readText(s3, name, "/")).toBe("/");
  });

  test("does not let botocore's /k overwrite k", async () => {
    await bucket.put("k", "original");
    const put = (key) =>
      asOwner({ method: "PUT", target: `/${Bucket}/${key}`, headers: { "user-agent": "Botocore/1.43" }, body: "new" });
    await expectRefusal({
      faulty: () => put("/k"),
      sound: () => put("k"),
      state: bucket.contents,
      status: 400,
      code: "InvalidArgument",
    });
  });

  test.each([undefined, "localhost"])("does not hide a key's own leading slash (domain %s)", async (domain) => {
    const client = s3Client(server, bucket.owner.key, { domain });
    for (const Key of ["/", "/k"]) {
      for (const call of ["getObject", "headObject", "putObject", "deleteObject"]) {
        expect(await outcomeOf(client[call]({ Bucket, Key, Body: "text" })), `${call} ${Key}`).toMatchObject({
          status: 400,
        });
      }
    }
  });

  test.each(["GET", "HEAD", "PUT", "DELETE"])("never turns %s of the key / into a bucket call", async (method) => {
    for (const client of ["Botocore/1.43", "curl/7.88.1"]) {
      const answer = await asOwner({ method, target: `/${Bucket}//`, headers: { "user-agent": client } });
      expect(answer.status).toBe(400);
    }
  });
});
