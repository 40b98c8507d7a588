import { describe, expect, test } from "vitest";
import { floorToSecond } from "../../../../src/base/time.ts";
import { bodyOf, md5, noise } from "../../../support/stores.js";
import { begin, expectCode, interruptedBody, needs, onlyWinner } from "./helpers.js";

const ABSENT = { ifNoneMatch: ["*"] };
const LOST = ["PreconditionFailed", "ConditionalRequestConflict"];

const matching = (...contents) => ({ ifMatch: contents.map(md5) });

function putIf({ store, location }, conditions, body) {
  return store.put(location, "key", typeof body === "string" ? bodyOf(body) : body, { headers: {}, conditions });
}

export function conditionCases() {
  describe("put if absent", putIfAbsentCases);
  describe("put if match", putIfMatchCases);
  describe("delete", deleteCases);
  describe("complete", completeCases);
}

function putIfAbsentCases() {
  needs("putIfAbsent");

  test.for(["", "first"])("writes '%s' only while the key is free", async (content, { bucket }) => {
    const written = await putIf(bucket, ABSENT, content);
    await expectCode(putIf(bucket, ABSENT, "second"), "PreconditionFailed");
    await expectCode(putIf(bucket, ABSENT, ""), "PreconditionFailed");
    await expectCode(putIf(bucket, ABSENT, { ...bodyOf("form"), size: undefined }), "PreconditionFailed");
    expect(await bucket.head("key")).toEqual(written);

    await bucket.delete("key");
    await putIf(bucket, ABSENT, "third");
    expect(await bucket.text("key")).toBe("third");
  });

  test("loses to an object that appears while its body arrives", async ({ bucket }) => {
    const body = interruptedBody(noise(200_000), () => bucket.write("key", "rival"));
    await expectCode(putIf(bucket, ABSENT, body), expect.toBeOneOf(LOST));
    expect(await bucket.text("key")).toBe("rival");
  });

  test("has one winner among concurrent writers", async ({ bucket }) => {
    const winner = await onlyWinner((index) => putIf(bucket, ABSENT, `by ${index}`), LOST);
    expect(await bucket.text("key")).toBe(`by ${winner}`);
  });
}

function putIfMatchCases() {
  needs("putIfMatch");

  test("replaces only the object that has the ETag", async ({ bucket }) => {
    const old = await bucket.write("key", "old");
    await expectCode(putIf(bucket, matching("other"), "new"), "PreconditionFailed");
    expect(await bucket.head("key")).toEqual(old);

    await putIf(bucket, matching("old"), "new");
    await putIf(bucket, matching("other", "new"), "newer");
    await putIf(bucket, { ifMatch: ["*"] }, "newest");
    expect(await bucket.text("key")).toBe("newest");
  });

  test.for([matching("old"), { ifMatch: ["*"] }])("%j on no object is NoSuchKey", async (conditions, { bucket }) => {
    await expectCode(putIf(bucket, conditions, "new"), "NoSuchKey");
    expect(await bucket.keys()).toEqual([]);
  });

  test.for([
    { change: "replaced", apply: (bucket) => bucket.write("key", "rival"), codes: LOST, left: "rival" },
    { change: "deleted", apply: (bucket) => bucket.delete("key"), codes: ["NoSuchKey", ...LOST], left: undefined },
  ])("loses if the object is $change while its body arrives", async ({ apply, codes, left }, { bucket }) => {
    await bucket.write("key", "old");
    const body = interruptedBody(noise(200_000), () => apply(bucket));
    await expectCode(putIf(bucket, matching("old"), body), expect.toBeOneOf(codes));
    expect(await bucket.text("key")).toBe(left);
  });

  test("has one winner among concurrent writers", async ({ bucket }) => {
    await bucket.write("key", "old");
    const winner = await onlyWinner((index) => putIf(bucket, matching("old"), `by ${index}`), LOST);
    expect(await bucket.text("key")).toBe(`by ${winner}`);
  });
}

function deleteCases() {
  needs("conditionalDelete");
  const deleteIf = ({ store, location }, conditions) => store.delete(location, "key", conditions);

  test.for([
    ["its ETag", () => matching("other"), () => matching("old")],
    ["its size", () => ({ ifSize: 0 }), () => ({ ifSize: 3 })],
    ["its time", (time) => ({ ifModifiedAt: time - 1000 }), (time) => ({ ifModifiedAt: time })],
    ["all that is asked", () => ({ ...matching("old"), ifSize: 4 }), () => ({ ...matching("old"), ifSize: 3 })],
  ])("goes ahead only if %s fits", async ([, wrong, right], { bucket, limits }) => {
    const time = floorToSecond((await bucket.write("key", "old")).modifiedAt);
    if (limits.refusesTimeConditions && right(time).ifModifiedAt) {
      await expectCode(deleteIf(bucket, right(time)), "NotImplemented");
      return expect(await bucket.text("key")).toBe("old");
    }
    await expectCode(deleteIf(bucket, wrong(time)), "PreconditionFailed");
    expect(await bucket.text("key")).toBe("old");
    await deleteIf(bucket, right(time));
    expect(await bucket.keys()).toEqual([]);
  });

  test("has one winner among concurrent requests", async ({ bucket }) => {
    await bucket.write("key", "old");
    await onlyWinner(() => deleteIf(bucket, matching("old")), ["NoSuchKey", ...LOST]);
    expect(await bucket.keys()).toEqual([]);
  });

  test("never takes a replacement that races with it", async ({ bucket }) => {
    await bucket.write("key", "old");
    await Promise.allSettled([bucket.write("key", "new"), deleteIf(bucket, matching("old"))]);
    expect(await bucket.text("key")).toBe("new");
  });
}

function completeCases() {
  needs("conditionalComplete");

  async function prepare(bucket, content) {
    const multipart = await begin(bucket, "key");
    const part = await multipart.write(1, content);
    return (conditions) => multipart.complete([part], { conditions });
  }

  test("the upload goes on after each refusal", async ({ bucket }) => {
    const completeIf = await prepare(bucket, "new");
    await expectCode(completeIf(matching("old")), "NoSuchKey");
    await bucket.write("key", "old");
    await expectCode(completeIf(ABSENT), "PreconditionFailed");
    await expectCode(completeIf(matching("other")), "PreconditionFailed");
    expect(await bucket.text("key")).toBe("old");
    await completeIf(matching("old"));
    expect(await bucket.text("key")).toBe("new");
  });

  test("has one winner among concurrent uploads", async ({ bucket }) => {
    const rivals = await Promise.all(Array.from({ length: 6 }, (_, index) => prepare(bucket, `by ${index}`)));
    const winner = await onlyWinner((index) => rivals[index](ABSENT), LOST);
    expect(await bucket.text("key")).toBe(`by ${winner}`);
  });
}
