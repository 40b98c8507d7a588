import fc from "fast-check";
import { expect, test } from "vitest";
import { parseTarget, percentDecode, percentEncode, uniqueParameters } from "../../../src/base/target.ts";
import { errorOf, refusal, SEEDED } from "../../support/values.js";

test("the path and the query stay as sent", () => {
  expect(parseTarget("//a/../%2f+?b=%41?c")).toMatchObject({ path: "//a/../%2f+", query: "b=%41?c" });
});

test("parameters are decoded once, in order, with + as a space", () => {
  expect(parseTarget("/?z&a=b=c&&p=a+b%2B%2541&=v").parameters).toEqual([
    ["z", ""],
    ["a", "b=c"],
    ["p", "a b+%41"],
    ["", "v"],
  ]);
});

test.each(["", "*", "http://host/a", "/?a=%", "/?a=%zz", "/?%ff", "/?a=%C0%AF", "/?a=%ED%A0%80"])(
  "%j is an invalid target",
  (target) => {
    expect(errorOf(() => parseTarget(target))).toMatchObject(refusal("InvalidURI"));
  },
);

test("a repeated parameter is refused, even with one value", () => {
  const error = errorOf(() => uniqueParameters(parseTarget("/?a=1&%61=1").parameters));
  expect(error).toMatchObject(refusal("InvalidArgument", '"a"'));
});

test("encoding leaves only unreserved characters, and decoding undoes it", () => {
  expect(percentEncode("aZ0-._~ !'()*/é")).toBe("aZ0-._~%20%21%27%28%29%2A%2F%C3%A9");
  const roundTrip = fc.property(fc.oneof(fc.string(), fc.string({ unit: "binary" })), (text) => {
    expect(percentEncode(text)).toMatch(/^([\w.~-]|%[0-9A-F]{2})*$/);
    expect(percentDecode(percentEncode(text))).toBe(text);
  });
  fc.assert(roundTrip, SEEDED);
});
