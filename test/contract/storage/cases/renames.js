import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { bodyOf, md5 } from "../../../support/stores.js";
import { crc32Of, expectCode, needs, onlyWinner } from "./helpers.js";

function rename({ store, location }, from, to, options = {}) {
  return store.rename(location, from, to, options);
}

export function renameCases() {
  needs("rename");

  test.for(["free", "taken"])("moves all of an object to a key that is %s", async (to, { bucket }) => {
    await bucket.fill(["taken"]);
    const body = bodyOf("content", { checksum: crc32Of("content") });
    const written = await bucket.put("dir/from", body, { "x-amz-meta-colour": "blue" });
    await rename(bucket, "dir/from", to);
    expect(await bucket.head(to)).toEqual({ ...written, key: to });
    expect(await bucket.text(to)).toBe("content");
    expect(await bucket.pages({ delimiter: "/" })).toEqual([{ keys: [...new Set([to, "taken"])], commonPrefixes: [] }]);
  });

  test("onto its own key loses nothing", async ({ bucket }) => {
    await bucket.fill(["key"]);
    await rename(bucket, "key", "key");
    expect(await bucket.text("key")).toBe("key");
  });

  test.for([
    ["no source", "missing", {}, "NoSuchKey"],
    ["a destination that exists", "from", { conditions: { ifNoneMatch: ["*"] } }, "PreconditionFailed"],
    ["another destination", "from", { conditions: { ifMatch: [md5("from")] } }, "PreconditionFailed"],
    ["another source", "from", { sourceConditions: { ifMatch: [md5("to")] } }, "PreconditionFailed"],
    ["a newer source", "from", { sourceConditions: { ifUnmodifiedSince: 0 } }, "PreconditionFailed"],
  ])("with %s changes nothing", async ([, from, options, code], { bucket }) => {
    await bucket.fill(["from", "to"]);
    await expectCode(rename(bucket, from, "to", options), code);
    expect([await bucket.text("from"), await bucket.text("to")]).toEqual(["from", "to"]);
  });

  test("goes ahead when the conditions on both ends hold", async ({ bucket }) => {
    await bucket.fill(["from", "to"]);
    const options = { sourceConditions: { ifMatch: [md5("from")] }, conditions: { ifMatch: [md5("to")] } };
    await rename(bucket, "from", "to", options);
    expect(await bucket.text("to")).toBe("from");
  });

  test("a repeat with its token does nothing, and the token fits no other rename", async ({ bucket }) => {
    const options = { clientToken: randomUUID() };
    await expectCode(rename(bucket, "from", "to", options), "NoSuchKey");
    await bucket.write("from", "first");
    await rename(bucket, "from", "to", options);
    await bucket.write("from", "second");
    await rename(bucket, "from", "to", options);

    await expectCode(rename(bucket, "from", "other", options), "IdempotencyParameterMismatch");
    const conditional = { ...options, conditions: { ifMatch: ["*"] } };
    await expectCode(rename(bucket, "from", "to", conditional), "IdempotencyParameterMismatch");
    expect([await bucket.text("from"), await bucket.text("to")]).toEqual(["second", "first"]);
  });

  test("one source has one winner", async ({ bucket }) => {
    await bucket.fill(["from"]);
    const winner = await onlyWinner((index) => rename(bucket, "from", `to ${index}`), ["NoSuchKey"]);
    expect(await bucket.keys()).toEqual([`to ${winner}`]);
  });

  test("one free destination has one winner", async ({ bucket }) => {
    const keys = [..."012345"];
    await bucket.fill(keys);
    const options = { conditions: { ifNoneMatch: ["*"] } };
    const winner = await onlyWinner((index) => rename(bucket, keys[index], "to", options), ["PreconditionFailed"]);
    expect(await bucket.text("to")).toBe(keys[winner]);
    expect(await bucket.keys()).toEqual([...keys.toSpliced(winner, 1), "to"]);
  });
}
