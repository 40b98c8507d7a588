import { expect, test } from "vitest";
import { freshLocation } from "../../../../src/s3/object.ts";
import { scriptedStore } from "../../../support/upstream-store.js";

const PART_BYTES = 5 * 1024 ** 2;

/** Puts a body of unknown size, and gives the content of each request that carried some of it. */
async function putUnsized(chunks) {
  const records = new Map();
  const sent = [];
  const { store } = scriptedStore(async ({ method, target, body }) => {
    const answerWith = (root, content) => ({ body: `<${root}>${content}</${root}>` });
    if (target.includes("list-type")) return answerWith("ListBucketResult", "<IsTruncated>false</IsTruncated>");
    if (target.includes("?uploads")) return answerWith("InitiateMultipartUploadResult", "<UploadId>u</UploadId>");
    if (target.includes("?delete")) return answerWith("DeleteResult", "");
    if (method === "POST") return answerWith("CompleteMultipartUploadResult", "");
    if (method === "GET") return { body: records.get(target) };
    if (target.includes("/uploads/")) records.set(target, body);
    else sent.push(body.chunks ? await collect(body.chunks) : body);
    return {};
  });
  await store.put(freshLocation("1"), "key", { size: undefined, chunks, checksum: () => undefined }, { headers: {} });
  return sent;
}

async function collect(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

test("the chunks of a form's file are copied and not kept, since tiny ones would cost many times their size", async () => {
  async function* oneBufferOverAndOver() {
    const chunk = Buffer.alloc(1);
    for (const letter of "abc") yield chunk.fill(letter);
  }
  expect((await putUnsized(oneBufferOverAndOver())).map(String)).toEqual(["abc"]);
});

test.each([
  ["no chunk", [], [0]],
  ["just one part", [PART_BYTES], [PART_BYTES]],
  ["a chunk across two parts", [PART_BYTES - 1, 3], [PART_BYTES, 2]],
  ["a chunk of several parts", [2 * PART_BYTES + 1], [PART_BYTES, PART_BYTES, 1]],
])("a file of %s goes up whole, in parts of one size", async (_what, sizes, expected) => {
  const chunks = sizes.map((size) => Buffer.alloc(size, "abcdefg"));
  const sent = await putUnsized(chunks);
  expect(sent.map(({ length }) => length)).toEqual(expected);
  expect(Buffer.concat(sent).equals(Buffer.concat(chunks))).toBe(true);
});
