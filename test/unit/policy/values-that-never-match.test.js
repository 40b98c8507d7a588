import { expect, test } from "vitest";
import { checkPolicy } from "../../../src/policy/document.ts";

function check(Condition) {
  const Statement = { Effect: "Deny", Action: "s3express:CreateSession", Resource: "*", Condition };
  return () => checkPolicy({ Version: "2012-10-17", Statement }, "user");
}

test.each(["aws:PrincipalAccount", "s3express:ResourceAccount"])(
  "%s takes only what an account id can match",
  (key) => {
    expect(check({ StringEquals: { [key]: "12345678901" } })).toThrow(/12 digits/);
    expect(check({ StringEquals: { [key]: "123456789012" } })).not.toThrow();
    expect(check({ StringLike: { [key]: "1234*" } })).not.toThrow();
    expect(check({ Null: { [key]: "false" } })).not.toThrow();
  },
);

test("refuses a number that JSON could not store again", () => {
  expect(check({ StringEquals: { "aws:username": JSON.parse("1e999") } })).toThrow(/too large/);
});
