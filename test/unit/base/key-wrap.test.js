import { expect, test } from "vitest";
import { unwrap, wrap } from "../../../src/base/key-ring.ts";
import { errorOf, refusal, ringOf } from "../../support/values.js";

const SECRET = Buffer.from("a stored secret");
const RING = ringOf("m1");
const WRAPPED = wrap(RING, SECRET, "row 1");

test("the first key wraps, and any key of the ring unwraps", () => {
  const rotated = ringOf("m2", "m1");
  expect(unwrap(rotated, WRAPPED, "row 1")).toEqual(SECRET);
  expect(wrap(rotated, SECRET, "row 1").keyId).toBe("m2");
});

test("a box shows nothing of its secret, not even that it is the same", () => {
  expect(Buffer.from(WRAPPED.box, "base64url").includes(SECRET)).toBe(false);
  expect(wrap(RING, SECRET, "row 1").box).not.toBe(WRAPPED.box);
});

test.each([
  ["for another record", RING, "row 2"],
  ["without its key", ringOf("m2"), "row 1"],
  ["under another key with the same id", [{ ...ringOf("m2")[0], id: "m1" }], "row 1"],
])("a box does not open %s", (_how, ring, context) => {
  expect(errorOf(() => unwrap(ring, WRAPPED, context))).toMatchObject(refusal("ServiceUnavailable", '"m1"'));
});

test("nor when any byte is changed, or it is cut anywhere", () => {
  const bytes = Buffer.from(WRAPPED.box, "base64url");
  for (const [at, byte] of bytes.entries()) {
    for (const damaged of [bytes.with(at, byte ^ 1), bytes.subarray(0, at)]) {
      const box = Buffer.from(damaged).toString("base64url");
      expect(errorOf(() => unwrap(RING, { ...WRAPPED, box }, "row 1"))).toMatchObject(refusal("ServiceUnavailable"));
    }
  }
});
